import * as z from 'zod';
import type * as model from '../../updates/model.js';
import { shapeOf, text, time } from './shapes.js';
import { unknown } from './unknown.js';

const step = {
  service: text,
  image: text,
  from: text,
  to: text,
  level: z.enum(['digest', 'patch', 'minor', 'major']),
  next_image: text,
};

export const appUpdates = shapeOf<model.AppUpdates>({
  app: text,
  profile: text,
  mode: z.enum(['commit', 'pull_request']).nullable(),
  checked_at: time.nullable(),
  available: shapeOf<model.ImageUpdate>(step).array(),
  errors: z.object({ image: text, error: text }).array(),
  unknown: unknown.nullable().optional(),
  rejected: shapeOf<model.RejectedUpdate>({ ...step, at: time, cause: text }).array(),
  pull_request: text.nullable(),
});

export const updateList = shapeOf<model.UpdateList>({ updates: appUpdates.array(), checking: z.boolean() });
