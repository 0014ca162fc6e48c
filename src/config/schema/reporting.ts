import * as z from 'zod';
import { toMs } from '../../formats/duration.js';
import { cron, flag, httpUrl, integer, oneOrMany, period, port, scalar, secret, timeZone } from './values.js';

export const EVENTS = [
  'report',
  'deploy.failed',
  'deploy.rolled_back',
  'deploy.succeeded',
  'update.failed',
  'app.down',
  'app.up',
  'job.failed',
  'job.ok',
  'server.down',
  'server.up',
  'certificate.failing',
  'certificate.ok',
  'disk.filling',
  'disk.ok',
  'backup.failed',
  'backup.overdue',
  'backup.ok',
  'check.failing',
  'check.ok',
] as const;
const EVENT_GROUPS = ['deploy', 'app', 'job', 'server', 'certificate', 'disk', 'backup', 'check'] as const;
export const CHANNEL_KINDS = ['webhook', 'ntfy', 'email', 'discord', 'slack', 'telegram'] as const;

const secretUrl = httpUrl.pipe(secret);
const bearer = z
  .string()
  .regex(/^[!-~]+$/, 'expected letters, digits and punctuation, with no spaces')
  .pipe(secret);
const accessToken = z
  .string()
  .min(16, 'expected 16 or more characters; `openssl rand -hex 24` makes a good token')
  .pipe(bearer);
const interval = period.refine((text) => toMs(text) >= 100, 'expected at least 100ms');
const mailbox = z.string().regex(/^[^\r\n@]+@[^\s@]+$/, 'expected an email address');

export const scheduleSchema = z.strictObject({
  schedule: cron.describe('When to send it, as a cron expression.'),
  timezone: timeZone.optional().describe('The zone of `schedule`. Default: the agent’s own.'),
  skip_if_fine: flag.default(false).describe('Send nothing when there is no problem, no warning and nothing unknown.'),
});

const emailSchema = z
  .strictObject({
    to: oneOrMany(mailbox)
      .refine((addresses) => addresses.length > 0, 'expected at least one address')
      .describe('One address or a list.'),
    from: mailbox.optional().describe('Default: the first of `to`.'),
    host: z.string().min(1).describe('The SMTP server.'),
    port: port.default(587).describe('Its port.'),
    tls: z
      .enum(['starttls', 'implicit', 'none'])
      .optional()
      .describe('Default: `implicit` on port 465, else `starttls`, which the server must then offer.'),
    user: z.string().optional().describe('The login’s name.'),
    password: secret.optional().describe('The login’s password.'),
  })
  .refine((email) => !email.user === !email.password, 'expected both user and password, or neither');

const channelSchema = z
  .strictObject({
    webhook: secretUrl.optional().describe('A URL that takes each message as a JSON POST.'),
    ntfy: secretUrl.optional().describe('The URL of an ntfy topic.'),
    discord: secretUrl.optional().describe('The URL of a Discord webhook.'),
    slack: secretUrl.optional().describe('The URL of a Slack incoming webhook.'),
    telegram: z
      .strictObject({
        token: bearer.describe('The bot’s token.'),
        chat_id: scalar.describe('The chat’s number, or `@channel`.'),
        api_url: httpUrl.default('https://api.telegram.org').describe('For a Bot API server of your own.'),
      })
      .optional()
      .describe('A Telegram chat.'),
    email: emailSchema.optional().describe('Mail over SMTP.'),
    token: bearer.optional().describe('With `webhook` or `ntfy`: sent as a bearer token.'),
    name: z.string().min(1).optional().describe('For logs and `davit notify test`. Default: the channel’s kind.'),
    events: oneOrMany(z.enum([...EVENTS, ...EVENT_GROUPS]))
      .optional()
      .describe('Events, or groups such as `deploy`. Default: all but `deploy.succeeded`.'),
  })
  .refine(
    (channel) => CHANNEL_KINDS.filter((kind) => channel[kind]).length === 1,
    `each entry needs exactly one of ${CHANNEL_KINDS.join(', ')}`,
  )
  .refine((channel) => !channel.token || !!(channel.webhook ?? channel.ntfy), 'token goes with webhook or ntfy');

/** Keys of `davit.yaml` for reports, alerts and the dashboard. */
export const agentReporting = {
  admin_token: accessToken
    .optional()
    .describe('Opens the dashboard, the API and the metrics. Without it they are off.'),
  metrics_token: accessToken.optional().describe('Opens only `/metrics` and what is under it, for Prometheus.'),
  reports: z
    .array(scheduleSchema)
    .nullish()
    .transform((reports) => reports ?? [])
    .describe('When to send a report of certificates, apps and servers.'),
  notify: z
    .array(channelSchema)
    .nullish()
    .transform((channels) => channels ?? [])
    .describe('Where reports and alerts go.'),
  heartbeat: z
    .strictObject({
      url: secretUrl.describe('Gets a GET while the agent runs.'),
      interval: interval.default('1m').describe('How often.'),
    })
    .optional()
    .describe('Lets an outside monitor notice that the agent died.'),
  monitor: z
    .strictObject({
      interval: interval.default('30s').describe('How often apps and servers are looked at.'),
      slow_interval: interval
        .default('10m')
        .describe('How often certificates, disks, DNS and branch heads are looked at.'),
      confirm: integer(1, 20).default(2).describe('Looks in a row that must agree before an alert is sent.'),
      timeout: interval.default('5s').describe('The time limit of each probe.'),
      disk_percent: integer(1, 100).default(90).describe('A disk that is this full is filling.'),
      image_updates: flag.default(true).describe('Reports and the dashboard ask registries for newer images.'),
      ca_file: z.string().optional().describe('PEM file of a private CA that your sites’ certificates come from.'),
    })
    .prefault({})
    .describe('The checks behind reports, alerts and the dashboard.'),
};

export type EventName = (typeof EVENTS)[number];
export type ScheduleSettings = z.output<typeof scheduleSchema>;
export type ChannelSettings = z.output<typeof channelSchema>;
export type EmailSettings = z.output<typeof emailSchema>;
