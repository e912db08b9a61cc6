// Sends one task with gopher-celery: main REDIS_URL PROTOCOL QUEUE TASK PARAMS_AS_JSON
package main

import (
	"encoding/json"
	"log"
	"os"
	"strconv"

	"github.com/gomodule/redigo/redis"
	celery "github.com/marselester/gopher-celery"
	celeryredis "github.com/marselester/gopher-celery/redis"
)

func main() {
	url, queue, task := os.Args[1], os.Args[3], os.Args[4]
	protocol, err := strconv.Atoi(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	var params celery.AsyncParam
	if err := json.Unmarshal([]byte(os.Args[5]), &params); err != nil {
		log.Fatal(err)
	}
	pool := &redis.Pool{Dial: func() (redis.Conn, error) { return redis.DialURL(url) }}
	app := celery.NewApp(
		celery.WithBroker(celeryredis.NewBroker(celeryredis.WithPool(pool))),
		celery.WithTaskProtocol(protocol),
	)
	if err := app.ApplyAsync(task, queue, &params); err != nil {
		log.Fatal(err)
	}
}
