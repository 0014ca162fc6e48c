import fc from 'fast-check';

/** FUZZ_SEED picks other inputs, and FUZZ_TIMES multiplies their number. */
export const fuzzing = (runs: number) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: runs * Number(process.env.FUZZ_TIMES ?? 1),
});

const WORDS = [
  ...[
    '',
    ' ',
    '/',
    '//a',
    '..',
    '../..',
    '.',
    '/a:1',
    'a?b',
    'a#b',
    '%',
    '%zz',
    'A',
    '-',
    '*',
    '{',
    '"',
    "'",
    '\\',
    '\n',
    '\0',
    'é',
  ],
  ...[
    '${UNSET}',
    '${UNSET}/a:1',
    '${',
    '$$',
    '__proto__',
    'constructor',
    'toString',
    'web',
    'service:web',
    'service:nothing',
  ],
  ...[
    'container:',
    'container:/',
    'container:a/../b',
    'host',
    'none',
    '0',
    '-1',
    '65536',
    '1e999',
    'true',
    '1d',
    'every_1w',
    'https://',
  ],
];
const word = fc.constantFrom(...WORDS);

/** The sample with a few pieces cut out, repeated or put in. */
export function damagedText(sample: string) {
  const edit = fc.record({
    at: fc.nat(sample.length),
    cut: fc.nat(12),
    put: fc.oneof(word, fc.string({ unit: 'binary', maxLength: 3 })),
    again: fc.boolean(),
  });
  return fc
    .array(edit, { minLength: 1, maxLength: 4 })
    .map((edits) =>
      edits.reduce(
        (text, { at, cut, put, again }) =>
          text.slice(0, again ? at + cut : at) + put + text.slice(again ? at : at + cut),
        sample,
      ),
    );
}

function pathsIn(value: unknown, path: string[] = []): string[][] {
  const children = typeof value === 'object' && value ? Object.entries(value) : [];
  return children.flatMap(([key, child]) => [[...path, key], ...pathsIn(child, [...path, key])]);
}

/** The sample with a value or two replaced or removed, or with a name changed wherever it stands. */
export function damagedData(sample: object) {
  const value = fc.oneof(
    { weight: 8, arbitrary: word },
    fc.constantFrom(null, undefined, 0, -1, 3, 1e21, true, false, [], {}, [''], [null]),
  );
  const edit = fc.record({
    path: fc.constantFrom(...pathsIn(sample)),
    value,
    renames: fc.constantFrom(false, false, false, true),
  });
  return fc.array(edit, { minLength: 1, maxLength: 2 }).map((edits) =>
    edits.reduce((data, { path, value, renames }) => {
      const key = path.at(-1) as string;
      if (renames && typeof value === 'string')
        return JSON.parse(JSON.stringify(data).replaceAll(JSON.stringify(key), () => JSON.stringify(value)));
      const parent = path
        .slice(0, -1)
        .reduce((each, step) => (Object.hasOwn(Object(each), step) ? each[step] : undefined), data);
      if (typeof parent === 'object' && parent) parent[key] = structuredClone(value);
      return JSON.parse(JSON.stringify(data));
    }, structuredClone(sample)),
  );
}

/** An app that uses most of what davit reads itself. */
export const RICH_STACK = {
  services: {
    web: {
      build: { context: '.', dockerfile: 'Dockerfile', args: { BASE: 'busybox' }, tags: ['fuzzed:1'] },
      container_name: 'fuzzed-web',
      env_file: ['.env'],
      environment: { DB_HOST: 'db' },
      volumes: ['./data:/data', { type: 'volume', source: 'store', target: '/store' }],
      networks: { back: { aliases: ['front'] }, lan: {} },
      depends_on: { job: { condition: 'service_completed_successfully' } },
      secrets: ['key'],
      configs: [{ source: 'note', target: '/note' }],
      ports: ['127.0.0.1:9:80'],
      restart: 'always',
    },
    db: {
      image: 'busybox:latest',
      pull_policy: 'missing',
      platform: 'linux',
      networks: ['back'],
      expose: [5432],
      deploy: { replicas: 2 },
    },
    job: {
      image: 'busybox',
      network_mode: 'service:db',
      volumes_from: ['db:ro'],
      security_opt: ['seccomp=unconfined'],
    },
  },
  networks: { back: { name: 'fuzzed-back' }, lan: { external: true, name: 'fuzzed-lan' } },
  volumes: { store: { name: 'fuzzed-store' } },
  secrets: { key: { environment: 'KEY' } },
  configs: { note: { content: 'text' } },
  'x-davit': {
    watch: '5s',
    metrics: { service: 'web', port: 80 },
    sites: [
      {
        host: 'fuzzed',
        service: 'web',
        port: 80,
        access: 'private',
        headers: { A: 'b' },
        routes: [{ path: '/files/*', static: 'public' }],
      },
    ],
  },
};
