import { connect } from 'node:net';

/** Runs one Redis command and returns the values in its reply. A real app would use a client library. */
export async function redis(...words) {
  const encoded = words.map((word) => `$${Buffer.byteLength(String(word))}\r\n${word}\r\n`).join('');
  const socket = connect(6379, process.env.DATABASE_HOST);
  socket.write(`*${words.length}\r\n${encoded}QUIT\r\n`);
  const reply = Buffer.concat(await socket.toArray()).toString();
  if (reply.startsWith('-')) throw new Error(reply);
  return [...reply.matchAll(/^\$\d+\r\n(.*)\r$/gm)].map(([, value]) => value);
}
