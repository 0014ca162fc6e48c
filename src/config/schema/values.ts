import { isIP } from 'node:net';
import * as z from 'zod';
import { conceal } from '../../errors/mask.js';
import { toMs } from '../../formats/duration.js';
import { toList } from '../../lists.js';
import { lazy } from '../../package/lazy.js';

// Each schema checks a few files. Compiling code for it would take longer than it saves, and stay in memory.
z.config({ jitless: true });

const LABEL = '[a-zA-Z0-9]([a-zA-Z0-9-]{0,61}[a-zA-Z0-9])?';

/** A whole number, also as text, since that is what `${VAR}` gives. */
export function integer(min: number, max: number): z.ZodType<number> {
  const error = `expected a whole number from ${min} to ${max}`;
  const number = z.number({ error }).int({ error }).min(min, { error }).max(max, { error });
  return z.preprocess((value) => (typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value), number);
}

export function oneOrMany<T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> {
  return z.union([item, z.array(item)]).transform((value) => toList(value) as z.output<T>[]);
}

const WORDS: Record<string, boolean> = { true: true, yes: true, on: true, false: false, no: false, off: false };
export const flag = z.preprocess(
  (value) => (typeof value === 'string' ? (WORDS[value.toLowerCase()] ?? value) : value),
  z.boolean(),
);
export const port = integer(1, 65535);
export const scalar = z.union([z.string(), z.number(), z.boolean()]).transform(String);
export const duration = z
  .string({ error: 'expected a duration such as 30s, 5m or 1h' })
  .regex(/^(\d+(\.\d+)?(ms|s|m|h|d))+$/, { error: 'expected a duration such as 30s, 5m or 1h', abort: true });
/** A duration that davit itself waits for; Node's timers overflow at 24 days. */
export const period = duration.refine((text) => toMs(text) <= 20 * 864e5, 'expected at most 20d');
export const byteSize = z.string().regex(/^\d+ ?([KMGTkmgt]i?)?[Bb]$/, 'expected a size such as 100MB or 10GiB');
export const label = z
  .string()
  .regex(/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/, 'expected lower-case letters, digits and hyphens');
export const hostname = z
  .string()
  .max(253)
  .regex(
    new RegExp(`^${LABEL}(\\.${LABEL})*$`),
    'expected a host name such as blog or blog.example.com, with no scheme or port',
  )
  .toLowerCase();
export const httpUrl = z.url({ protocol: /^https?$/, error: 'expected an http:// or https:// URL' });
export const ipRange = z.string().refine((text) => {
  const [, address = '', prefix = '0'] = /^([\da-f.:]+)(?:\/(0|[1-9]\d*))?$/i.exec(text) ?? [];
  return isIP(address) > 0 && Number(prefix) <= (isIP(address) === 4 ? 32 : 128);
}, 'expected an IP address or a range such as 192.168.1.0/24');
/** Text that is masked in every log from the moment it is read. */
export const secret = z
  .string()
  .min(1)
  .transform((value) => {
    conceal(value);
    return value;
  });

function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return true;
  } catch {
    return false;
  }
}

export const timeZone = z.string().refine(isTimeZone, 'expected a time zone such as Europe/Berlin');
export const cron = z
  .string()
  .refine((text) => lazy.cron().validate(text), 'expected a cron expression such as "0 8 * * *"');
