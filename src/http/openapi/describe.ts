import * as z from 'zod';
import { version } from '../../package/files.js';
import { COOKIE } from '../access.js';
import { failure } from './answers.js';
import { OPERATIONS, type Operation } from './operations.js';

/** Read as input, an object may have more keys than it lists, as the answer of a later davit may. */
function jsonSchemaOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _draft, ...rest } = z.toJSONSchema(schema, {
    io: 'input',
    // Zod leaves out the default of any value that is transformed.
    override: ({ zodSchema, jsonSchema }) => {
      if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
    },
  });
  return rest;
}

function asJson(schema: z.ZodType): object {
  return { 'application/json': { schema: jsonSchemaOf(schema) } };
}

function parametersOf(path: string, { query }: Operation): object[] {
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }));
  const inQuery = Object.entries(query?.shape ?? {}).map(([name, schema]) => ({
    name,
    in: 'query',
    required: !schema.safeParse(undefined).success,
    schema: jsonSchemaOf(schema),
  }));
  return [...inPath, ...inQuery];
}

function describeOperation(method: string, path: string, operation: Operation): object {
  const { summary, status = 200, answer, body, open } = operation;
  return {
    operationId: method + path.replace(/\W+(\w)/g, (_match, letter: string) => letter.toUpperCase()),
    summary,
    security: open ? [] : undefined,
    parameters: parametersOf(path, operation),
    requestBody: body && { required: !body.safeParse({}).success, content: asJson(body) },
    responses: {
      [status]: {
        description: status === 202 ? 'Queued. GET /api/jobs/{job} follows it.' : 'Done.',
        content: status === 204 ? undefined : asJson(answer),
      },
      default: { $ref: '#/components/responses/Failure' },
    },
  };
}

/** The API in OpenAPI 3.1. */
export function describeApi(): Record<string, unknown> {
  const paths: Record<string, object> = {};
  for (const [method, operations] of Object.entries(OPERATIONS)) {
    for (const [path, operation] of Object.entries(operations)) {
      const template = `/api${path.replace(/:(\w+)/g, '{$1}')}`;
      paths[template] = { ...paths[template], [method]: describeOperation(method, path, operation) };
    }
  }
  return {
    openapi: '3.1.0',
    info: { title: 'davit', version: version() },
    security: [{ token: [] }, { login: [] }],
    paths,
    components: {
      responses: { Failure: { description: 'Refused or failed, with the cause.', content: asJson(failure) } },
      securitySchemes: {
        token: { type: 'http', scheme: 'bearer', description: 'admin_token of davit.yaml.' },
        login: { type: 'apiKey', in: 'cookie', name: COOKIE, description: 'All but a GET also need X-CSRF-Token.' },
      },
    },
  };
}
