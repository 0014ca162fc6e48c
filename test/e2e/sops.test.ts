import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { identityToRecipient } from 'age-encryption';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse, parseAllDocuments, visit } from 'yaml';
import { mask } from '../../src/errors/mask.js';
import { decryptSops, isSops } from '../../src/formats/sops/decrypt.js';
import { variablesOf } from '../../src/formats/sops/variables.js';
import { folderWith, SAVED_AS } from '../support/folders.js';
import { fuzzing } from '../support/fuzz.js';
import { Homelab } from '../support/homelab.js';
import { docker, must } from '../support/processes.js';
import { newAgeKey, sops, sopsFile } from '../support/sops.js';
import { PLAIN_FILES, SOPS_FLAGS } from '../support/sops-files.js';
import { read, webWith } from '../support/validation.js';

const [ours, theirs, third] = [await newAgeKey(), await newAgeKey(), await newAgeKey()];
const keyFile = (keys = ours) => join(folderWith({ 'age.key': `# a note\n${keys}\n` }), 'age.key');
const open = (sealed: Buffer | string, file: string, keys = ours) =>
  decryptSops(Buffer.from(sealed), file, keyFile(keys));
const variables = async (file: string, plain: string | Buffer) =>
  variablesOf(await open(await sopsFile(file, plain, [ours]), file), file);
const SAMPLES = {
  'a.env': 'FIRST=value-1\nTOKEN=token-123\nMODE_unencrypted=fast\n',
  'a.yaml': 'FIRST: value-1\nTOKEN: token-123\nMODE_unencrypted: fast\n',
  'a.json': '{\n\t"FIRST": "value-1",\n\t"TOKEN": "token-123",\n\t"MODE_unencrypted": "fast"\n}\n',
  'a.ini': '[app]\nFIRST            = value-1\nTOKEN            = token-123\nMODE_unencrypted = fast\n',
};

describe('generated files open as `sops decrypt` opens them', () => {
  /** davit quotes more than sops does, so YAML is compared by what a reader of either version makes of it. */
  const meaningOf = (yaml: Buffer) =>
    (['1.1', '1.2'] as const).flatMap((version) =>
      parseAllDocuments(String(yaml), { version, intAsBigInt: true }).map((document) => {
        expect(document.errors).toEqual([]);
        // A huge float has an exponent from sops, and all its digits from davit.
        visit(document, {
          Scalar(key, node) {
            if (key !== 'key' && typeof node.value === 'symbol') node.value = node.source;
            if (typeof node.value === 'bigint' && BigInt.asIntN(64, node.value) !== node.value)
              node.value = Number(node.value);
          },
        });
        return document.toJS();
      }),
    );
  const commentsIn = (yaml: Buffer) => String(yaml).match(/# note .*/g) ?? [];

  test.each(Object.keys(PLAIN_FILES))('%s', async (name) => {
    const same = async (plain: string | Buffer, flags: string[]) => {
      const sealed = await sopsFile(name, plain, [theirs, ours], ...flags);
      const expected = await sops(['decrypt', name], { [name]: sealed }, ours);
      expect(isSops(sealed)).toBe(true);
      const { content } = await open(sealed, name);
      if (name !== 'a.yaml') return void expect(content.toString('latin1')).toBe(expected.toString('latin1'));
      expect(meaningOf(content)).toEqual(meaningOf(expected));
      // sops itself loses a few that stand before a list in a list.
      expect(commentsIn(content)).toEqual(expect.arrayContaining(commentsIn(expected)));
    };
    const flags = name === 'a.bin' ? fc.constant([]) : SOPS_FLAGS;
    await fc.assert(fc.asyncProperty(PLAIN_FILES[name], flags, same), { ...fuzzing(15), endOnFailure: true });
  });

  test('with anchors, a first line that is a comment, and a list of only comments', async () => {
    const plain = '#cloud-config\nbase: &base\n  on: "yes"\nweb:\n  <<: *base\n  list:\n    # only\n    []\n';
    const sealed = await sopsFile('a.yaml', plain, [ours]);
    const content = String((await open(sealed, 'a.yaml')).content);
    const expected = String(await sops(['decrypt', 'a.yaml'], { 'a.yaml': sealed }, ours));
    expect(content).toMatch(/^#cloud-config\n/);
    expect(parse(content, { version: '1.1' })).toEqual(parse(expected, { version: '1.1' }));
  });
});

describe('variables', () => {
  test('an env file means what it meant to Compose before it was encrypted', async () => {
    const plain = [
      ...['# a comment', 'DB_PASSWORD="p@ss word"', 'PORT=5432 # db', 'export TOKEN=abc', 'foo = bar', 'EMPTY='],
      ...["HASH='$2y$05$x \\n'", 'LINES="one\\ntwo \\"q\\" \\$5 \\\\n" # note', 'TAG=a#b', 'PRICE=5$', 'PAD=  x  '],
      ...['URL=db://${TOKEN}@db:$PORT/a=b', 'QUOTED="${foo} $TOKEN"', 'NAME=é 日本', ''],
    ].join('\n');
    const app = webWith('env_file: app.env');
    const expected = (await read({ ...app, 'app.env': plain })).model?.services.web.environment;
    expect(expected).toMatchObject({ DB_PASSWORD: 'p@ss word', PORT: '5432', foo: 'bar', URL: 'db://abc@db:5432/a=b' });
    const windows = SAVED_AS['UTF-8 with a BOM'](plain.replace(/^#.*\n/, '').replaceAll('\n', '\r\n'));
    for (const [name, content] of [
      ['app.env', plain],
      ['app.env', windows],
      ['app.env.enc', plain],
    ] as const) {
      const files = { ...webWith(`env_file: ${name}`), [name]: await sopsFile(name, content, [ours]) };
      const { model, warnings } = await read(files, { ageKeyFile: keyFile() });
      expect(model?.services.web.environment).toEqual(expected);
      expect(warnings).toEqual([]);
    }
    expect(mask('p@ss word')).toBe('***');
  });

  test('a value that was typed for SOPS stays as it is, with a warning where Compose would differ', async () => {
    const { values, warnings } = await variables(
      'a.env',
      'A=pa$$w$ord\nB=one\\ntwo\nC="open\nD=${level}\nnot valid=1\n',
    );
    expect(values).toEqual({ A: 'pa$$w$ord', B: 'one\ntwo', C: '"open', D: '${level}' });
    expect(warnings.map(({ line, message }) => `${line} ${message.slice(0, 11)}`)).toEqual([
      '1 A keeps a $',
      '2 B has a \\n,',
      '4 D keeps a $',
      '5 This line s',
    ]);
  });

  // From YAML in both cases, as sops 3.13.1 rounds the integers of a JSON file before it encrypts them.
  test.each(['yaml', 'json'])('a.%s gives the values at its top, digit for digit', async (format) => {
    const plain = 'ID: 1234567890123456789\nA: "yes"\nB: true\nC: 0.5\nlist: [x]\nmap: {a: b}\n';
    const [name, sealed] = [`a.${format}`, await sopsFile('a.yaml', plain, [ours], '--output-type', format)];
    const { values } = variablesOf(await open(sealed, name), name);
    expect(values).toEqual({ ID: '1234567890123456789', A: 'yes', B: 'true', C: '0.5' });
  });

  test('bytes that are not text are refused as a variable', async () => {
    await expect(variables('a.yaml', 'KEY: !!binary /wD+\n')).rejects.toThrow('KEY is not text');
    await expect(variables('a.env', Buffer.from('A=1\nB=\xe9\n', 'latin1'))).rejects.toThrow('a.env:2: error');
  });

  test('a file over 1 MiB is not passed over', async () => {
    const sealed = await sopsFile('a.yaml', `KEY: found\nrest:\n  pad: ${'x'.repeat(2 ** 20)}\n`, [ours]);
    const files = { ...webWith('environment: ["KEY=${KEY}"]'), 'secrets.yaml': sealed };
    const whole = { read: async (paths: string[]) => paths.map((path) => files[path] && Buffer.from(files[path])) };
    const app = { ...whole, namesIn: () => Object.keys(files), exists: () => false, realPath: (path: string) => path };
    expect((await read({}, { files: app, ageKeyFile: keyFile() })).model?.services.web.environment).toEqual({
      KEY: 'found',
    });
  });
});

const sealedIn = (text: string) => text.match(/ENC\[.*?\]/g) ?? [];
const TAMPERING: Record<string, (text: string) => string> = {
  'a changed clear value': (text) => text.replace('fast', 'slow'),
  'a removed value': (text) => text.replace(/^\s*"?TOKEN.*\n/m, ''),
  'a value moved to another key': (text) => text.replace(sealedIn(text)[0], sealedIn(text)[1]),
  'a value replaced by clear text': (text) => text.replace(sealedIn(text)[1], 'mine'),
  'a changed date': (text) => text.replace(/\d{4}(-\d\d-\d\dT)/, '2001$1'),
};

test.each(Object.entries(SAMPLES))(
  '%s opens however an editor saved it, is masked, and shows any change',
  async (name, plain) => {
    const text = String(await sopsFile(name, plain, [ours]));
    for (const save of Object.values(SAVED_AS)) {
      expect(isSops(save(text))).toBe(true);
      expect(String((await open(save(text), name)).content).replaceAll('\r', '')).toBe(plain);
    }
    expect(mask(`token-123 fast ${ours}`)).toBe('*** fast ***');
    for (const [what, change] of Object.entries(TAMPERING))
      await expect(open(change(text), name), what).rejects.toThrow(`${name} fails its SOPS integrity check`);
  },
);

test('with mac_only_encrypted a clear value may change, and the setting cannot be added later', async () => {
  const text = String(await sopsFile('a.yaml', SAMPLES['a.yaml'], [ours], '--mac-only-encrypted'));
  expect(String((await open(text.replace('fast', 'slow'), 'a.yaml')).content)).toContain('slow');
  const strict = await sopsFile('a.yaml', 'TOKEN: token-123', [ours]);
  await expect(open(`${strict}    mac_only_encrypted: true\n`, 'a.yaml')).rejects.toThrow('integrity check');
});

test('an ordinary file is not taken for SOPS', () => {
  expect(isSops(Buffer.from('mac=00:11:22\nsops_version=3\n'))).toBe(false);
});

describe('keys', () => {
  test('a wrong, damaged or missing one says what to do', async () => {
    const text = String(await sopsFile('a.env', 'A=1', [theirs]));
    await expect(open(text, 'a.env')).rejects.toThrow(/No key in .*age.key opens/);
    await expect(open(text, 'a.env', ours.slice(0, -3))).rejects.toThrow(/age.key holds a damaged key/);
    await expect(open(text, 'a.env', '')).rejects.toThrow(/Put your age key in/);
    await expect(open(text.replaceAll('sops_age__', 'sops_pgp__'), 'a.env')).rejects.toThrow('encrypted for pgp');
  });

  test.each(Object.entries(SAMPLES))('%s with key groups opens with keys of enough of them', async (name, plain) => {
    const key_groups = await Promise.all(
      [ours, theirs, third].map(async (key) => ({ age: [await identityToRecipient(key)] })),
    );
    const rules = { creation_rules: [{ shamir_threshold: 2, key_groups }] };
    const sealed = await sops(['encrypt', name], { [name]: plain, '.sops.yaml': rules });
    expect(String((await open(sealed, name, `${third}\n${ours}`)).content)).toBe(plain);
    await expect(open(sealed, name)).rejects.toThrow(/needs keys of 2 of its 3 key groups, and .* has keys of 1/);
  });

  const sshKey = async (...args: string[]) => {
    const file = join(folderWith({}), 'key');
    await must(['ssh-keygen', '-q', '-f', file, ...args]);
    return { secret: readFileSync(file, 'utf8'), recipient: readFileSync(`${file}.pub`, 'utf8').trim() };
  };

  test.each([['ed25519'], ['rsa', '-b', '2048'], ['rsa', '-b', '2048', '-m', 'PEM']])(
    'an SSH key is an identity: %s',
    async (...type) => {
      const { secret, recipient } = await sshKey('-N', '', '-t', ...type);
      const other = await sshKey('-N', '', '-t', 'ed25519');
      const sealed = await sops(['encrypt', '--age', recipient, 'a.env'], { 'a.env': 'A=1\n' });
      expect(String((await open(sealed, 'a.env', `${ours}\n${other.secret}${secret}`)).content)).toBe('A=1\n');
      await expect(open(sealed, 'a.env', other.secret)).rejects.toThrow('No key in');
    },
  );

  test('an SSH key that cannot serve says why', async () => {
    const sealed = await sopsFile('a.env', 'A=1', [ours]);
    const [locked, ecdsa] = [await sshKey('-t', 'ed25519', '-N', 'a phrase'), await sshKey('-t', 'ecdsa', '-N', '')];
    await expect(open(sealed, 'a.env', locked.secret)).rejects.toThrow('has a passphrase');
    await expect(open(sealed, 'a.env', ecdsa.secret)).rejects.toThrow('only Ed25519 and RSA');
  });
});

test('binary, large and INI files reach a container and a build byte for byte', async () => {
  const lab = await Homelab.create();
  onTestFinished(() => lab.close());
  lab.save({ 'secrets/age.key': ours });
  const gzip = gzipSync(SAMPLES['a.json']);
  const plain = { 'a.gz': gzip, 'large.bin': Buffer.alloc(3 * 2 ** 20, gzip), 'a.ini': Buffer.from(SAMPLES['a.ini']) };
  const sealed = await Promise.all(
    Object.entries(plain).map(async ([name, bytes]) => [name, await sopsFile(name, bytes, [ours])]),
  );
  const mounts = '--mount=type=secret,id=sealed --mount=type=secret,id=clear';
  const web = {
    build: { dockerfile_inline: `FROM busybox\nRUN ${mounts} cp /run/secrets/* /\n`, secrets: ['sealed', 'clear'] },
    command: ['sleep', '600'],
    stop_signal: 'SIGKILL',
    secrets: ['sealed'],
    volumes: ['./large.bin:/large.bin', './a.ini:/a.ini'],
  };
  const secrets = { sealed: { file: 'a.gz' }, clear: { file: 'clear.gz' } };
  const files = { ...Object.fromEntries(sealed), 'clear.gz': gzip, 'compose.yaml': { services: { web }, secrets } };
  const { name } = await lab.repo('sealed', files);
  await lab.ok('deploy', name);
  const paths = ['/run/secrets/sealed', '/large.bin', '/a.ini', '/sealed', '/clear'];
  expect((await docker('exec', `${name}-web-1`, 'sha256sum', ...paths)).match(/^\w+/gm)).toEqual(
    [...Object.values(plain), gzip, gzip].map((bytes) => createHash('sha256').update(bytes).digest('hex')),
  );
  expect(readdirSync(join(lab.folder, 'data/build-secrets/home'))).toEqual([]);
});
