// A gopher-celery worker for the queue "bench". The library has no result backend.
package main

import (
	"context"
	"log"
	"os"

	"github.com/gomodule/redigo/redis"
	celery "github.com/marselester/gopher-celery"
	celeryredis "github.com/marselester/gopher-celery/redis"
)

func main() {
	dial := func() (redis.Conn, error) { return redis.DialURL(os.Getenv("CELERY_BROKER_URL")) }
	broker := celeryredis.NewBroker(celeryredis.WithPool(&redis.Pool{Dial: dial, MaxIdle: 64}))
	app := celery.NewApp(celery.WithBroker(broker), celery.WithMaxWorkers(64))
	app.Register("bench.noop", "bench", func(context.Context, *celery.TaskParam) error { return nil })
	log.Fatal(app.Run(context.Background()))
}
