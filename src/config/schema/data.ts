import { z } from 'zod';
import { isImageName } from '../../names/image.js';
import { byteSize, flag, oneOrMany } from './values.js';

/** `x-davit.data`. */
export const dataSchema = z.strictObject({
  checkpoint: z
    .union([flag, z.literal('required')])
    .default(true)
    .describe('Copy its data before an upgrade. With `required`, a deploy that cannot is refused.'),
  exclude: oneOrMany(z.string().min(1))
    .default([])
    .describe('What is never copied or put back: volumes by name, and paths on the server or in a container.'),
  max_checkpoint: byteSize.default('5GB').describe('A larger mount gets no checkpoint.'),
});

export type DataSettings = z.output<typeof dataSchema>;

/** `backups` in a profile. */
export const backupsSchema = z
  .strictObject({
    image: z
      .string()
      .refine(isImageName, 'expected an image name such as restic/restic:0.18.1')
      .default('restic/restic:0.18.1')
      .describe('The helper that copies data. It needs restic 0.17 or later, and busybox’s tools.'),
  })
  .prefault({});
