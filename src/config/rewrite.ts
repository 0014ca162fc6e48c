import { existsSync, readFileSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { codeOf, DavitError, messageOf } from '../errors/failure.js';
import { decodeText } from '../formats/text.js';
import { type Config, loadConfig } from './load.js';

/** Changes the config file, once the result has loaded and `approve` has passed it. It stays as it is if that returns false. */
export async function rewriteConfig(
  file: string,
  change: (text: string) => string,
  approve: (config: Config) => Promise<unknown> | unknown,
): Promise<void> {
  const bytes = readFileSync(file);
  const text = change(decodeText(bytes, file));
  const content = bytes.includes('\r\n') ? text.replaceAll('\n', '\r\n') : text;
  const real = realpathSync(file);
  const [trial, next] = [`${file}.${process.pid}.new`, `${real}.${process.pid}.new`];
  try {
    writeFileSync(trial, content, { mode: 0o600 });
    if ((await approve(loadConfig(trial))) === false) return;
    rmSync(trial);
    writeFileSync(next, content, { mode: statSync(real).mode });
    renameSync(next, real);
  } catch (error) {
    if (codeOf(error) === 'EROFS')
      throw new DavitError(
        `${file} is read-only to davit. Under systemd, add its folder to ReadWritePaths in davit.service.`,
      );
    throw new DavitError(messageOf(error).replaceAll(trial, file));
  } finally {
    // On a read-only file system, even removing what is not there fails.
    if (existsSync(trial)) rmSync(trial);
  }
}
