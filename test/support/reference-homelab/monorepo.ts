import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { must } from '../processes.js';
import { type Files, Repo, writeFiles } from '../repo.js';

const FILES = fileURLToPath(new URL('../../fixtures/homelab/repo', import.meta.url));

/** The owner's clone of the homelab's repo, on another machine than the server. */
export class Monorepo {
  private readonly repo: Repo;

  private constructor(folder: string) {
    this.repo = new Repo(folder, 'homelab');
  }

  static async create(folder: string) {
    const monorepo = new Monorepo(folder);
    await must(['git', 'init', '-q', '-b', 'main', monorepo.folder]);
    // Each app gets a copy of the libraries that it links to.
    await must(['cp', '-rL', `${FILES}/.`, monorepo.folder]);
    await monorepo.commit({ '.gitignore': '.env\ndata/\ncache/\nconfig/\ndumps/\n' }, 'Add the stacks');
    return monorepo;
  }

  get folder() {
    return this.repo.clone;
  }

  git(...args: string[]) {
    return this.repo.git(...args);
  }

  read(path: string) {
    return readFileSync(join(this.folder, path), 'utf8');
  }

  async commit(files: Files, message: string) {
    writeFiles(this.folder, files);
    await this.git('add', '-A');
    await this.git('commit', '-q', '-m', message);
    return this.git('rev-parse', 'HEAD');
  }
}
