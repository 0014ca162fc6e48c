import { createServer } from 'node:http';

const version = 1;

// As the first process of a container, Node ignores SIGTERM unless it is told otherwise.
process.on('SIGTERM', () => process.exit());

createServer((request, response) => {
  request.resume().on('end', () => response.end(`Hello from version ${version}\n`));
}).listen(3000);
