import * as z from 'zod';

/** The schema of an interface. The type checker holds it to the same keys, optional ones too, and to their types. */
export function shapeOf<T>(shape: { [Key in keyof Required<T>]: z.ZodType<T[Key]> }): z.ZodType<T> {
  return z.object(shape as z.ZodRawShape) as z.ZodType as z.ZodType<T>;
}

/** The schema of a union of words. The type checker holds it to all of them. */
export function wordsOf<T extends string>(words: Record<T, 0>): z.ZodType<T> {
  return z.enum(Object.keys(words) as T[]);
}

export const text = z.string();
export const number = z.number();
export const time = z.iso.datetime();
