import type { RequestOptions } from '../http.js';

/** Sends one request to an app, and returns the body of a 2xx answer. */
export type Ask = (path: string, options?: RequestOptions) => Promise<string>;

/** How a visitor uses an app. */
export interface Use {
  /** Fetches a page that needs the app's data. */
  read(ask: Ask): Promise<unknown>;
  write?(ask: Ask, id: string): Promise<unknown>;
  /** The ID of every write that the app still has. */
  stored?(ask: Ask): Promise<string[]>;
}

export interface App {
  /** The service that a new version replaces. */
  service: string;
  /** The file in the app's folder that names its version: a number, or else the tag of `image`. */
  versionFile: string;
  image?: string;
  /** Published on the server. */
  port?: number;
  /** None for an app with no site. */
  use?: Use;
  /** Other apps whose visitors would notice if this one went away. */
  clients?: string[];
}

const linesOf = (text: string) => text.split('\n').filter(Boolean);

const post = (body: object): RequestOptions => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(body),
});

const collection = (path: string): Use => ({
  read: (ask) => ask(path),
  write: (ask, id) => ask(path, { method: 'POST', body: id }),
  stored: async (ask) => linesOf(await ask(path)),
});

const LABELS = '/api/v1/repos/me/homelab/labels';
const giteaLabels: Use = {
  read: (ask) => ask(`${LABELS}?limit=1`),
  write: (ask, name) => ask(LABELS, post({ name, color: '#336699' })),
  async stored(ask) {
    const names: string[] = [];
    for (let page = 1; ; page++) {
      const labels: { name: string }[] = JSON.parse(await ask(`${LABELS}?limit=50&page=${page}`));
      if (labels.length === 0) return names;
      names.push(...labels.map(({ name }) => name));
    }
  },
};

const minifluxCategories: Use = {
  read: (ask) => ask('/v1/me'),
  write: (ask, title) => ask('/v1/categories', post({ title })),
  stored: async (ask) => JSON.parse(await ask('/v1/categories')).map(({ title }) => title),
};

export const ntfyMessages = async (ask: Ask, topic: string): Promise<string[]> =>
  linesOf(await ask(`/${topic}/json?poll=1&since=all`)).map((line) => JSON.parse(line).message);

const ntfyNotes: Use = {
  read: (ask) => ask('/quiet/json?poll=1'),
  write: (ask, id) => ask('/notes', { method: 'POST', body: id }),
  stored: (ask) => ntfyMessages(ask, 'notes'),
};

const built = (service: string, path: string, port?: number): App => ({
  service,
  versionFile: 'VERSION',
  port,
  use: collection(path),
});

const DEFINED = {
  gitea: {
    service: 'server',
    versionFile: 'docker-compose.yml',
    image: 'gitea/gitea:1.25.5',
    port: 3000,
    use: giteaLabels,
  },
  postgres: { service: 'postgres', versionFile: 'compose.yaml', image: 'postgres:17', clients: ['wiki', 'tasks'] },
  wiki: built('wiki', '/pages', 8081),
  tasks: built('tasks', '/tasks', 8082),
  'db-backup': { service: 'dump', versionFile: 'compose.yaml', image: 'postgres:17' },
  miniflux: {
    service: 'miniflux',
    versionFile: 'docker-compose.yml',
    image: 'miniflux/miniflux:2.2',
    port: 8080,
    use: minifluxCategories,
  },
  shop: built('web', '/orders'),
  cloud: built('app', '/files', 8083),
  downloads: built('downloads', '/films', 8084),
  library: built('library', '/subtitles', 8085),
  photos: built('photos', '/photos', 8086),
  ntfy: {
    service: 'ntfy',
    versionFile: 'docker-compose.yml',
    image: 'binwiederhier/ntfy:v2.11.0',
    port: 8087,
    use: ntfyNotes,
  },
  homepage: { service: 'web', versionFile: 'site/index.html', port: 8088, use: { read: (ask) => ask('/') } },
} satisfies Record<string, App>;

export type AppName = keyof typeof DEFINED;

/** The folders of test/fixtures/homelab/repo/stacks, in an order in which they can start. */
export const APPS: Record<AppName, App> = DEFINED;
export const APP_NAMES = Object.keys(APPS) as AppName[];
export const APPS_WITH_SITE = APP_NAMES.filter((name) => APPS[name].use);
