// A callback server for pso-service. Run: node callback_server.mjs [PORT [ADDRESS]]
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

// Put your own function here. It may be async. Return null to mark a point as invalid.
const objective = ([x, y]) => (x - 1) ** 2 + (y + 2) ** 2;

const [port = 9000, address = "127.0.0.1"] = process.argv.slice(2);

createServer(async (request, response) => {
  try {
    const { points } = await json(request);
    const values = await Promise.all(points.map(objective));
    response.end(JSON.stringify({ values }));
  } catch (error) {
    // A 5xx makes the service send the same points again.
    response.writeHead(500).end(String(error));
  }
}).listen(port, address);
