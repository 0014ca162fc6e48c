import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

/** Libraries that most commands never call, loaded at their first use. */
export const lazy = {
  cron: (): typeof import('node-cron') => require('node-cron'),
  liquid: (): typeof import('liquidjs') => require('liquidjs'),
  tar: (): typeof import('tar-stream') => require('tar-stream'),
};
