import * as z from 'zod';
import { toMs } from '../../formats/duration.js';
import { agentProvisioning, sourceProvisioning } from './provisioning.js';
import { agentReporting } from './reporting.js';
import { sourceUpdatesSchema } from './updates.js';
import { flag, integer, label, oneOrMany, period, scalar, secret } from './values.js';

const profileNames = oneOrMany(z.string().min(1));
const branch = scalar.pipe(z.string().regex(/^[^-\s~^:?*[\\][^\s~^:?*[\\]*$/, 'expected a branch name'));
const gitUrl = z.string().regex(/^[^-\s][^\n]*$/, 'expected a git URL or a local path');
const poll = period.refine((text) => toMs(text) >= 1000, 'expected at least 1s');

const sourceSchema = z
  .strictObject({
    repo: gitUrl.optional().describe('Any git URL or local path. The app is named after it.'),
    owner: gitUrl.optional().describe('Instead of `repo`: any repo pushed under this URL becomes an app.'),
    include: z.array(z.string().min(1)).default(['*']).describe('With `owner`: patterns of repo names to deploy.'),
    exclude: z.array(z.string().min(1)).default([]).describe('With `owner`: patterns of repo names to leave out.'),
    name: label.optional().describe('The app’s name, where the repo’s does not suit.'),
    branch: branch.optional().describe('Default: the repo’s default branch.'),
    tags: oneOrMany(z.string().regex(/^!?[^!]/, 'expected a pattern such as v*'))
      .optional()
      .describe('Instead of `branch`: follow the newest tag that matches, such as `v*`.'),
    profile: profileNames.optional().describe('Where to deploy, in order. Optional where there is one profile.'),
    branches: z
      .record(z.string(), profileNames)
      .optional()
      .describe('Instead of `branch` and `profile`: profiles for each branch.'),
    app_profiles: z
      .record(label, profileNames)
      .optional()
      .describe('Apps of this source that go to other profiles than `profile`. `davit move` writes it.'),
    rollout: z
      .enum(['ordered', 'independent'])
      .default('ordered')
      .describe('Whether a failure on one profile stops the next.'),
    apps: oneOrMany(z.string().min(1))
      .optional()
      .describe('Folder patterns: one app for each folder with a Compose file.'),
    compose_files: z
      .array(z.string().min(1))
      .min(1)
      .optional()
      .describe('Default: the files that `docker compose` would pick.'),
    compose_profiles: z.array(z.string().min(1)).default([]).describe('Compose profiles to enable.'),
    prune: flag.default(false).describe('Remove an app whose folder is gone. Its data stays.'),
    heal: flag.default(true).describe('Put back containers that were removed or replaced by hand.'),
    trusted: flag.optional().describe('Allow access to the host. Default: `true` for `repo`, `false` for `owner`.'),
    poll: poll.optional().describe('Look for new commits this often. Default: the top-level `poll`.'),
    webhook_secret: secret.optional().describe('Default: the top-level `webhook_secret`.'),
    token: secret.optional().describe('Access token for HTTPS clones and the forge’s API.'),
    username: z.string().optional().describe('User name to send with `token`, where the forge wants one.'),
    ssh_key: z.string().optional().describe('Private key file for SSH clones. Default: the user’s ssh set-up.'),
    known_hosts_file: z.string().optional().describe('Host keys for SSH clones. Default: the user’s ssh set-up.'),
    secrets_command: z
      .array(scalar, { error: 'expected a program and its arguments as a list, such as [pass, show, "davit/{app}"]' })
      .refine(([program]) => !!program, 'expected a program as the first item')
      .optional()
      .describe('Prints an app’s secrets as dotenv. `{app}` and `{profile}` are filled in.'),
    previews: z
      .strictObject({
        branches: oneOrMany(z.string().min(1)).describe('Patterns of branches that get a preview.'),
        profile: z.string().optional().describe('Default: the source’s first profile.'),
        max: integer(1, 100).default(5).describe('The most previews that one repo may have.'),
      })
      .optional()
      .describe('Deploy branches at `<branch>--<app>.<domain>`.'),
    updates: sourceUpdatesSchema.optional().describe('Apply image updates through git. Default: only report them.'),
    wait_for_ci: flag.default(false).describe('Deploy a commit only once its checks on the forge have passed.'),
    ci_timeout: period.default('30m').describe('How long `wait_for_ci` waits.'),
    ...sourceProvisioning,
  })
  .refine((source) => !(source.tags && (source.branch || source.branches)), 'use either tags or a branch')
  .refine((source) => !(source.tags && source.updates), 'updates are committed to a branch, so not with tags')
  .refine((source) => !source.repo !== !source.owner, 'each source needs either repo or owner')
  .refine(
    (source) => !(source.branches && (source.branch || source.profile || source.app_profiles)),
    'use either branches, or branch and profile',
  )
  .refine(
    (source) => !(source.name && (source.owner || source.apps)),
    'name fits a single app, so not with owner or apps',
  );

export const agentSchema = z.strictObject({
  listen: z
    .string()
    .regex(
      /^(\[[\da-f:]+\]|[\w.-]*):([1-5]?\d{1,4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5])$/i,
      'expected an address and port such as 127.0.0.1:8750',
    )
    .default('127.0.0.1:8750')
    .describe('Where the agent takes webhooks.'),
  data_dir: z.string().min(1).default('./data').describe('The agent’s database and git mirrors.'),
  webhook_secret: secret.optional().describe('Signs deliveries for every source that has no secret of its own.'),
  sources: z
    .array(sourceSchema)
    .nullish()
    .transform((sources) => sources ?? [])
    .describe('The repos to deploy.'),
  poll: poll.optional().describe('Look for new commits this often, for homelabs that take no webhooks.'),
  concurrency: integer(1, 64).default(4).describe('How many apps deploy at once on each server.'),
  keep_releases: integer(2, 100).default(5).describe('Good releases of each app whose images are kept for rollback.'),
  keep_history: integer(2, 10_000).default(50).describe('History entries and logs kept for each app.'),
  build_timeout: period.default('30m').describe('How long building and pulling may take.'),
  git_timeout: period.default('10m').describe('How long a fetch may take.'),
  secrets_timeout: period.default('1m').describe('How long a `secrets_command` may take.'),
  age_key_file: z
    .string()
    .optional()
    .describe(
      'The age or SSH private keys that decrypt SOPS files. Default: `SOPS_AGE_KEY_FILE`, else `secrets/age.key`.',
    ),
  log_level: z.enum(['debug', 'info', 'warn', 'error']).default('info').describe('`debug` adds build output.'),
  ...agentProvisioning,
  ...agentReporting,
});

export type AgentSettings = z.output<typeof agentSchema>;
export type SourceSettings = z.output<typeof sourceSchema>;
