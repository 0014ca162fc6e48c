import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { limits } from '../limits.js';

let spooledBytes = 0;

export class SpoolFull extends Error {}

/** Keeps a body until its signature is known: a small one in memory, a large one in a file with no name. */
export class Spool {
  private readonly folder: string;
  private chunks: Buffer[] = [];
  private file?: FileHandle;
  private size = 0;
  private counted = 0;

  constructor(folder: string) {
    this.folder = folder;
  }

  async add(chunk: Buffer): Promise<void> {
    this.chunks.push(chunk);
    this.size += chunk.length;
    if (this.size <= limits.webhookMemoryBytes) return;
    spooledBytes += this.size - this.counted;
    this.counted = this.size;
    if (spooledBytes > limits.webhookSpoolBytes) throw new SpoolFull();
    if (!this.file) {
      const path = join(this.folder, `delivery-${randomUUID()}`);
      this.file = await open(path, 'wx+', 0o600);
      await unlink(path);
    }
    await this.file.writev(this.chunks.splice(0));
  }

  async read(): Promise<Buffer> {
    if (!this.file) return Buffer.concat(this.chunks);
    return (await this.file.read(Buffer.allocUnsafe(this.size), 0, this.size, 0)).buffer;
  }

  async close(): Promise<void> {
    spooledBytes -= this.counted;
    await this.file?.close();
  }
}
