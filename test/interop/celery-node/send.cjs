// Sends one task with celery-node, and prints its result: send.cjs URL PROTOCOL
const [url, protocol] = process.argv.slice(2);
const client = require("celery-node").createClient(url, url);
client.conf.TASK_PROTOCOL = Number(protocol);
client
  .sendTask("tasks.echo", [1, [2]], { a: "é" })
  .get(30_000)
  .then((result) => {
    console.log(JSON.stringify(result));
    return client.disconnect();
  });
