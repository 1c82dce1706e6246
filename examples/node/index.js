// Counts POST requests in a file, and tells each client how it was started.
const fs = require("node:fs");
const http = require("node:http");

const file = process.env.COUNTER_FILE ?? "/data/count";
const args = process.argv.slice(2);

if (args.includes("--version")) {
  console.log("counter 1.0");
  process.exit();
}

const server = http.createServer((request, response) => {
  try {
    if (request.method === "POST") {
      fs.appendFileSync(file, ".");
    }
    const count = fs.existsSync(file) ? fs.statSync(file).size : 0;
    response.end(`count: ${count}\narguments: [${args.join(", ")}]\n`);
  } catch (error) {
    console.error(error.message);
    response.writeHead(500).end();
  }
});
server.listen(process.env.PORT);
process.on("SIGTERM", () => server.close());
