// What the API's routes take. They check requests with these, and the OpenAPI description is made from them.
import * as z from 'zod';
import { integer } from '../config/schema/values.js';

export const LINES_IN_AN_ANSWER = 2000;

export const id = integer(0, Number.MAX_SAFE_INTEGER);
export const logQuery = z.object({ service: z.string().optional(), tail: integer(1, LINES_IN_AN_ANSWER).default(200) });
export const deliveriesQuery = z.object({ limit: integer(1, 500).default(100) });
export const jobQuery = z.object({ after: id.default(0) });
export const releaseQuery = z.object({ release: id.optional() });
/** `checkpoint` is the one that was agreed to. */
export const actionBody = z.strictObject({
  release: id.optional(),
  data: z.boolean().optional(),
  checkpoint: z.string().optional(),
});
export const loginBody = z.object({ token: z.string() });
