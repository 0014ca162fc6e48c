import type { DataHelper } from '../data/helper.js';
import { cheapKey, type Identity, LOCAL_PASSWORD } from '../data/new-repository.js';
import { DavitError } from '../errors/failure.js';

// A repository's key takes half a second or more to open, at each call of restic. One on a path can be seen through a folder of
// links, in the helper's memory, that has a cheap key in its place.
export const VIEW = `
open_view() {
  view=/dev/shm/view
  mkdir -p "$view/keys" && echo "$2" | base64 -d >"$view/keys/$1" || return
  for part in data index locks snapshots; do mkdir -p "$remote/$part" && ln -s "$remote/$part" "$view" || return; done
  ln -s "$remote/config" "$view" && remote=$view remote_password=${LOCAL_PASSWORD}
}`;

/** The output holds secrets, so no error may quote it. */
function fieldIn(output: string, name: string): string {
  const value = new RegExp(`"${name}": ?"?([^",\\s]+)`).exec(output)?.[1];
  if (!value) throw new DavitError(`restic did not print the ${name} of the repository`);
  return value;
}

function masterIn(output: string): Buffer {
  return Buffer.concat(['encrypt', 'k', 'r'].map((name) => Buffer.from(fieldIn(output, name), 'base64')));
}

/** From what `restic cat` prints for the config and the master key. */
export function identityIn(output: string): Identity {
  const [version, id, chunker_polynomial] = [
    fieldIn(output, 'version'),
    fieldIn(output, 'id'),
    fieldIn(output, 'chunker_polynomial'),
  ];
  return { master: masterIn(output), config: { version: Number(version), id, chunker_polynomial } };
}

/** For a repository on a path. Where it does not open, the next call of restic says why. The helper needs `VIEW`. */
export async function openKeyOnce(helper: DataHelper): Promise<void> {
  const { code, output } = await helper.try(['briefly', 'cat', '--no-lock', 'masterkey']);
  if (code !== 0) return;
  const { keyName, key } = cheapKey(masterIn(output));
  await helper.try(['open_view', keyName, key]);
}
