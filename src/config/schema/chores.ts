import * as z from 'zod';
import { toMs } from '../../formats/duration.js';
import { cron, period, scalar, timeZone } from './values.js';

const choreSchema = z.strictObject({
  name: z
    .string()
    .regex(/^[a-zA-Z0-9][\w-]{0,62}$/, 'expected letters, digits, hyphens and underscores')
    .describe('For `davit run APP JOB`.'),
  schedule: cron.optional().describe('When to run it, as a cron expression. Default: only when asked.'),
  timezone: timeZone.optional().describe('The zone of `schedule`. Default: the agent’s own.'),
  service: z
    .string()
    .min(1)
    .describe('It runs in this service, or in a one-off container if that does not keep running.'),
  command: z
    .array(scalar)
    .min(1, 'expected a program and its arguments, such as [php, cron.php]')
    .optional()
    .describe('A program and its arguments. Default, for a one-off container: the service’s own.'),
  user: scalar.optional().describe('Default: the service’s own.'),
  timeout: period
    .refine((text) => toMs(text) > 0, 'expected more than 0s')
    .optional()
    .describe('A run that takes longer is ended, and has failed. Default: `job_timeout`.'),
});

/** `x-davit.jobs`. */
export const choresSchema = z.array(choreSchema).superRefine((chores, context) => {
  for (const [index, { name }] of chores.entries())
    if (chores.findIndex((other) => other.name === name) < index)
      context.addIssue({ code: 'custom', path: [index, 'name'], message: `another job is called ${name}. Rename one` });
});

export type Chore = z.output<typeof choreSchema>;
