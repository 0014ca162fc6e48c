import { Readable } from 'node:stream';
import { lazy } from '../package/lazy.js';

export interface ArchiveEntry {
  name: string;
  content: Buffer | string;
  mode: number;
  uid?: number;
  gid?: number;
}

/** A tar stream that reads each entry only when there is room for it. */
export function archive(entries: Iterable<ArchiveEntry> | AsyncIterable<ArchiveEntry>): Readable {
  const pack = lazy.tar().pack();
  const fill = async (): Promise<void> => {
    for await (const { content, ...header } of entries) {
      await new Promise<void>((resolve, reject) =>
        pack.entry(header, Buffer.from(content), (error) => (error ? reject(error) : resolve())),
      );
    }
    pack.finalize();
  };
  fill().catch((error) => pack.destroy(error));
  return Readable.from(pack, { objectMode: false });
}
