import { Readable } from 'node:stream';
import { lazy } from '../package/lazy.js';

export interface ArchiveEntry {
  name: string;
  content: Buffer | string;
  mode: number;
  uid?: number;
  gid?: number;
}

const CHUNK_BYTES = 131_072;

/** A small file makes three chunks, and each would be a write of its own. */
async function* gathered(chunks: AsyncIterable<unknown>): AsyncGenerator<Buffer> {
  let waiting: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks as AsyncIterable<Buffer>) {
    if (size > 0 && size + chunk.length > CHUNK_BYTES) {
      yield Buffer.concat(waiting);
      [waiting, size] = [[], 0];
    }
    if (chunk.length > CHUNK_BYTES) yield chunk;
    else {
      waiting.push(chunk);
      size += chunk.length;
    }
  }
  if (size > 0) yield Buffer.concat(waiting);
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
  return Readable.from(gathered(pack), { objectMode: false });
}
