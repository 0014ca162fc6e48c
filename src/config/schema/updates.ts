import * as z from 'zod';
import { scheduleSchema } from './reporting.js';
import { duration } from './values.js';

/** From the smallest step to the largest. Each allows those before it. */
export const UPDATE_LEVELS = ['none', 'digest', 'patch', 'minor', 'major'] as const;

const level = z.enum(UPDATE_LEVELS);

/** `x-davit.updates`. */
export const appUpdatesSchema = z.strictObject({
  allow: level.default('minor').describe('The largest step that an update may take.'),
  min_age: duration.default('0s').describe('How old an image must be before it is taken.'),
  services: z
    .record(z.string(), level)
    .default({})
    .describe('`allow` for single services. Only this can give a database a new major version.'),
});

/** `updates` in a source. */
export const sourceUpdatesSchema = z.strictObject({
  mode: z.enum(['commit', 'pull_request']).describe('Push and deploy each update, or propose it on the forge.'),
  schedule: scheduleSchema.shape.schedule.default('0 4 * * *').describe('When to update, as a cron expression.'),
  timezone: scheduleSchema.shape.timezone,
});

export type UpdateLevel = (typeof UPDATE_LEVELS)[number];
export type UpdateSettings = z.output<typeof appUpdatesSchema>;
