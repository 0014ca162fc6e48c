import * as z from 'zod';
import { choresSchema } from './chores.js';
import { dataSchema } from './data.js';
import { siteSchema, urlPath } from './site.js';
import { appUpdatesSchema } from './updates.js';
import { duration, flag, label, oneOrMany, period, port, scalar } from './values.js';

/** `x-davit` in a Compose file. */
export const appSchema = z.strictObject({
  sites: z
    .array(siteSchema)
    .optional()
    .describe('Default: what its labels say, or its web service at `<app>.<domain>`. `[]` means none.'),
  discover: flag
    .default(false)
    .describe(
      'With no `sites`: look for them in labels and running containers at each deploy, and not only at the first.',
    ),
  after: oneOrMany(label)
    .optional()
    .describe('Apps to deploy before this one, beyond those whose networks, volumes or containers it uses.'),
  ready_timeout: period
    .optional()
    .describe('How long a container may take to get ready. Default: 60s, or by its health check.'),
  ready_path: urlPath.default('/').describe('The path that davit asks for where a service has no health check.'),
  jobs: choresSchema.optional().describe('Commands to run on a schedule.'),
  job_timeout: period.default('30m').describe('How long a one-shot service or a scheduled job may run.'),
  drain_timeout: period
    .optional()
    .describe('How long requests in flight may take. Default: 30s side by side, 10s in a hold.'),
  watch: period.default('30s').describe('Roll back if a new container crashes within this time. `0s` turns it off.'),
  data: dataSchema.optional().describe('Checkpoints and backups of its volumes and writable mounts.'),
  updates: appUpdatesSchema.optional().describe('Which newer images count as updates.'),
  metrics: oneOrMany(
    z.strictObject({
      service: z.string().optional().describe('Default: the service of the first site.'),
      port: port.describe('The port that serves metrics.'),
      path: urlPath.default('/metrics').describe('The path that serves metrics.'),
      interval: duration.optional().describe('Scrape interval. Default: Prometheus’s own.'),
      labels: z
        .record(z.string().regex(/^[a-zA-Z]\w*$/), scalar)
        .default({})
        .describe('Labels for the target.'),
    }),
  )
    .default([])
    .describe('Targets for Prometheus’s service discovery.'),
});

export type AppSettings = z.output<typeof appSchema>;
