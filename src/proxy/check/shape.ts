import * as z from 'zod';

/** What a template may ask of a value. One with none of these is plain text, a number or a flag. */
export interface Shape {
  fields?: Record<string, Shape>;
  item?: Shape;
  /** Its keys are the user's, or cannot be known. */
  open?: boolean;
}

export const ANY: Shape = { open: true };

/** A mapping with these plain values and these others. */
export function mapping(plain: string[], others: Record<string, Shape> = {}): Shape {
  return { fields: { ...Object.fromEntries(plain.map((name) => [name, {}])), ...others } };
}

export function extended(base: Shape | undefined, plain: string[], others: Record<string, Shape> = {}): Shape {
  return mapping(plain, { ...base?.fields, ...others });
}

function fromJsonSchema(schema: z.core.JSONSchema._JSONSchema): Shape {
  if (typeof schema === 'boolean') return ANY;
  if (schema.anyOf) return Object.assign({}, ...schema.anyOf.map(fromJsonSchema));
  if (schema.items && !Array.isArray(schema.items)) return { item: fromJsonSchema(schema.items) };
  if (!schema.properties) return schema.type === 'object' ? ANY : {};
  const fields = Object.entries(schema.properties).map(([name, field]) => [name, fromJsonSchema(field)]);
  return { fields: Object.fromEntries(fields) };
}

export function shapeOf(schema: z.ZodType): Shape {
  return fromJsonSchema(z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' }));
}

/** The shape of one step into a value, or nothing where there is no such key. */
export function step({ fields = {}, item, open }: Shape, key: string | number): Shape | undefined {
  if (open) return ANY;
  if (Object.hasOwn(fields, key)) return fields[key];
  if (key === 'size') return {};
  return typeof key === 'number' || key === 'first' || key === 'last' ? (item ?? ANY) : undefined;
}
