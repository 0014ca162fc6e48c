import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { must } from './processes.js';

/** By path: text, bytes, an object to write as YAML, `{ symlink }`, or null to delete. Text that starts with #! is executable. */
export type Files = Record<string, string | Buffer | object | null>;

export function writeFiles(folder: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    rmSync(path, { recursive: true, force: true });
    if (content === null) continue;
    mkdirSync(dirname(path), { recursive: true });
    if (typeof content === 'object' && 'symlink' in content) symlinkSync(String(content.symlink), path);
    else if (typeof content === 'string')
      writeFileSync(path, content, { mode: content.startsWith('#!') ? 0o755 : 0o644 });
    else writeFileSync(path, Buffer.isBuffer(content) ? content : stringify(content));
  }
}

/** A bare repo at `<folder>/forge/me/<name>.git`, and a clone to push from. */
export class Repo {
  readonly name: string;
  readonly url: string;
  readonly clone: string;
  private commits = 0;

  constructor(folder: string, name: string) {
    this.name = name;
    this.url = join(folder, 'forge/me', `${name}.git`);
    this.clone = join(folder, 'clones', name);
  }

  git(...args: string[]) {
    const settings = [
      'user.name=test',
      'user.email=test@example.com',
      'commit.gpgsign=false',
      'protocol.file.allow=always',
    ];
    return must(['git', ...settings.flatMap((setting) => ['-c', setting]), ...args], { cwd: this.clone });
  }

  /** Commits to the checked-out branch, pushes, and returns the hash. */
  async commit(files: Files, message = `Change ${this.commits + 1}`) {
    if (this.commits++ === 0) {
      await must(['git', 'init', '-q', '--bare', '-b', 'main', this.url]);
      await must(['git', 'init', '-q', '-b', 'main', this.clone]);
    }
    writeFiles(this.clone, files);
    await this.git('add', '-A');
    await this.git('commit', '-q', '--allow-empty', '-m', message);
    await this.git('push', '-qf', this.url, 'HEAD');
    return this.git('rev-parse', 'HEAD');
  }
}
