import * as z from 'zod';
import { isImageName } from '../../names/image.js';
import { byteSize, cron, flag, integer, oneOrMany, scalar, secret, timeZone } from './values.js';

/** `x-davit.data`. */
export const dataSchema = z.strictObject({
  checkpoint: z
    .union([flag, z.literal('required')])
    .default(true)
    .describe('Copy its data before an upgrade. With `required`, a deploy that cannot is refused.'),
  backup: flag.default(true).describe('Include it in the profile’s backups.'),
  drill: flag
    .default(true)
    .describe('Include it in scheduled drills. An app that needs the internet to start would fail them.'),
  exclude: oneOrMany(z.string().min(1))
    .default([])
    .describe('What is never copied or put back: volumes by name, and paths on the server or in a container.'),
  max_checkpoint: byteSize.default('5GB').describe('A larger mount gets no checkpoint, and a backup reads it live.'),
});

export type DataSettings = z.output<typeof dataSchema>;

const kept = (what: string): z.ZodOptional<z.ZodType<number>> => integer(0, 10_000).optional().describe(what);

/** `backups` in a profile. */
export const backupsSchema = z
  .strictObject({
    image: z
      .string()
      .refine(isImageName, 'expected an image name such as restic/restic:0.18.1')
      .default('restic/restic:0.18.1')
      .describe('The helper that copies data. It needs restic 0.17 or later, and busybox’s tools.'),
    repository: z
      .string()
      .regex(
        /^(\/|(sftp|s3|rest|b2|azure|gs|swift|rclone):).*\S$/,
        'expected an absolute path on the server, or a restic URL such as sftp:me@nas:/backups',
      )
      .optional()
      .describe('A path on the server, or a restic URL. With none, there are only checkpoints.'),
    password: secret.optional().describe('Encrypts the repository. Keep a copy elsewhere.'),
    environment: z
      .record(z.string().regex(/^[A-Za-z_]\w*$/), scalar)
      .default({})
      .describe('Variables for restic, such as `AWS_ACCESS_KEY_ID`.'),
    ssh: z
      .strictObject({
        identity_file: z.string().describe('Private key, beside `davit.yaml`.'),
        known_hosts_file: z.string().describe('The SFTP server’s host key, beside `davit.yaml`.'),
      })
      .optional()
      .describe('For `sftp:`.'),
    schedule: cron.default('0 3 * * *').describe('When to back up, as a cron expression.'),
    drill: cron.optional().describe('When to try each app’s newest backup.'),
    timezone: timeZone.optional().describe('The zone of `schedule` and `drill`. Default: the agent’s own.'),
    keep: z
      .strictObject({
        last: kept('This many of the newest.'),
        hourly: kept('The last of each of this many hours.'),
        daily: kept('The same, for days.'),
        weekly: kept('For weeks.'),
        monthly: kept('For months.'),
        yearly: kept('For years.'),
      })
      .default({ last: 3, daily: 7, weekly: 4, monthly: 6 })
      .describe('For each app. Its last good backup always stays.'),
    agent_config: flag
      .default(false)
      .describe('Also back up `davit.yaml`, `.env`, profiles, templates, keys and secrets.'),
  })
  .refine(({ repository, password }) => !repository || password, {
    path: ['repository'],
    error: 'a repository needs a password beside it',
  })
  .refine(({ repository, ssh }) => !repository?.startsWith('sftp:') || ssh, {
    path: ['repository'],
    error: 'sftp: needs ssh beside it, with identity_file and known_hosts_file',
  })
  .prefault({});

export type BackupSettings = z.output<typeof backupsSchema>;
