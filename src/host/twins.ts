import { posix } from 'node:path';
import { toLabel } from '../names/label.js';
import { LABEL } from '../server/containers.js';
import { claimOf } from './claim.js';
import type { Seen } from './observe.js';
import type { AppRecord } from './record.js';

/** What a stack that runs an app's files may be known by. */
export interface Likeness {
  app: string;
  root: string;
  project: string;
  /** Of its containers. */
  names: string[];
  /** In the repo. */
  folder: string;
  repo: string;
}

/** The project name that Compose gives a folder. */
function composeName(folder: string): string {
  return folder
    .toLowerCase()
    .replace(/[^a-z\d_-]/g, '')
    .replace(/^[_-]+/, '');
}

/** Whether a Compose project is called as it would be if someone had cloned the repo and started the app. */
export function isNamesake(project: string, { app, folder, repo, project: own }: Likeness): boolean {
  const cloned = posix.basename(folder === '.' ? repo.replace(/(\/?\.git)?\/*$/i, '').replace(':', '/') : folder);
  const isOnlyApp = toLabel(cloned) === app;
  return project === own || toLabel(project) === app || (isOnlyApp && project === composeName(cloned));
}

export function isStartedByHand({ project, labels }: Seen): boolean {
  return !!project && !labels[LABEL.root];
}

export function isMadeFor({ labels }: Seen, { app, root }: Pick<Likeness, 'app' | 'root'>): boolean {
  return labels[LABEL.app] === app && labels[LABEL.root] === root;
}

/** A container of a stack that someone started by hand from the same files, whose data a first deploy would not have. */
export function findTwin(likeness: Likeness, seen: Seen[]): Seen | undefined {
  const tests = [
    ({ project }: Seen) => project === likeness.project,
    ({ project }: Seen) => isNamesake(project, likeness),
    ({ name }: Seen) => likeness.names.includes(name),
    ({ labels }: Seen) => {
      const folder = posix.basename(labels[LABEL.workingDir] ?? '');
      return !!folder && toLabel(folder) === likeness.app;
    },
  ];
  return tests.map((test) => seen.filter(isStartedByHand).find(test)).find(Boolean);
}

/** For an app that is live: a stack under another project name that is the same app, and may have its real data. */
export function findTwinBeside(record: AppRecord, root: string, seen: Seen[]): Seen | undefined {
  const likeness = likenessOf(record, root);
  const others = seen.filter(({ project }) => project !== record.project);
  return others.find((container) => isMadeFor(container, likeness)) ?? findTwin(likeness, others);
}

export function likenessOf(record: AppRecord, root: string): Likeness {
  const { app, project, names } = claimOf(record);
  return { app, root, project, names, folder: record.source.folder, repo: record.source.repo };
}
