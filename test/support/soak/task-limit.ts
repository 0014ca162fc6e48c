import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unlessGone } from './processes.js';

const ROOT = '/sys/fs/cgroup';
const IS_V2 = existsSync(join(ROOT, 'cgroup.controllers'));

function removeGroup(folder: string) {
  for (const entry of readdirSync(folder, { withFileTypes: true }))
    if (entry.isDirectory()) removeGroup(join(folder, entry.name));
  rmdirSync(folder);
}

/** A control group in which a fork fails once it has `most` processes and threads, as with systemd's TasksMax. */
export class TaskLimit {
  /** As Docker's `cgroup-parent`. */
  readonly name = `/davit-soak-${randomBytes(4).toString('hex')}`;
  private readonly folder = join(ROOT, IS_V2 ? '' : 'pids', this.name);

  constructor(most: number) {
    if (IS_V2) writeFileSync(join(ROOT, 'cgroup.subtree_control'), '+pids');
    mkdirSync(this.folder);
    writeFileSync(join(this.folder, 'pids.max'), String(most));
  }

  add(pid: number) {
    writeFileSync(join(this.folder, 'cgroup.procs'), String(pid));
  }

  get tasks() {
    return Number(readFileSync(join(this.folder, 'pids.current'), 'utf8'));
  }

  /** Forks that the limit has refused. Depending on the kernel, one counts here or in the group that tried. */
  get refusals() {
    const groups = readdirSync(this.folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    return ['', ...groups.map(({ name }) => name)]
      .flatMap((group) => unlessGone(() => readFileSync(join(this.folder, group, 'pids.events'), 'utf8')))
      .reduce((sum, events) => sum + Number(/max (\d+)/.exec(events)?.[1]), 0);
  }

  /** Its processes must have ended. With cgroup v1, Docker has made the same group for each controller. */
  remove() {
    const hierarchies = IS_V2 ? [''] : readdirSync(ROOT);
    for (const folder of hierarchies.map((each) => join(ROOT, each, this.name)))
      if (existsSync(folder)) removeGroup(folder);
  }
}
