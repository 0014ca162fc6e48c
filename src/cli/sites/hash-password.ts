import { createInterface } from 'node:readline/promises';
import { text } from 'node:stream/consumers';
import { hash, truncates } from 'bcryptjs';
import { DavitError } from '../../errors/failure.js';

/** Caddy remembers a password once it has checked it, so a visitor pays this only once. */
const COST = 12;

async function askTwice(): Promise<string> {
  // With no output stream, nothing typed is shown.
  const terminal = createInterface({ input: process.stdin, terminal: true });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const { value = '' } = await lines.next();
    process.stderr.write('\n');
    return value;
  };
  try {
    const password = await ask('Password: ');
    if (password && password !== (await ask('Again: '))) throw new DavitError('The two differ. Try again.');
    return password;
  } finally {
    terminal.close();
  }
}

export async function hashPassword(): Promise<void> {
  const password = process.stdin.isTTY ? await askTwice() : (await text(process.stdin)).replace(/\r?\n$/, '');
  if (!password) throw new DavitError('The password is empty. Type one, or pipe it in.');
  if (truncates(password)) throw new DavitError('bcrypt reads only 72 bytes of a password. Choose a shorter one.');
  console.log(await hash(password, COST));
}
