import { expect, test } from 'vitest';
import { readDockerfile } from '../../src/compose/dockerfile.js';
import { isPullDue } from '../../src/compose/pull-policy.js';
import { familiarName, isImageName } from '../../src/names/image.js';

const DIGEST = `sha256:${'a'.repeat(64)}`;

test.each([
  'redis',
  'a/b_c__d--e.f:V1.2-x',
  'Host.test:5000/a',
  'localhost/a',
  '[::1]:5000/a:1',
  `a:1@${DIGEST}`,
  DIGEST,
])('%s is an image name', (name) => expect(isImageName(name)).toBe(true));

test.each([
  '',
  '/shop:1',
  'shop:',
  'a//b',
  'a/',
  'a/../b',
  'Shop',
  'a.test/Shop',
  'a b',
  'a?b',
  'a:1#b',
  'a@sha256:1',
  '-a',
  'a:.1',
  'https://a.test/b',
])('"%s" is not', (name) => expect(isImageName(name)).toBe(false));

test('an image has one spelling', () => {
  const spellings = ['docker.io/library/redis:latest', 'library/redis', 'index.docker.io/me/a:1', 'a.test/library/b'];
  expect(spellings.map(familiarName)).toEqual(['redis', 'redis', 'me/a:1', 'a.test/library/b']);
});

test.each([
  ['FROM base:1 AS one\nFROM one\nFROM scratch', {}, ['base:1']],
  ['ARG A=base\nARG TAG\nfrom --platform=$BUILDPLATFORM ${A}:${TAG:-2}', {}, ['base:2']],
  ['ARG A="base"\nFROM $A', { A: 'other:3' }, ['other:3']],
  ['# FROM no\r\nFROM \\\r\n  base\r\nCOPY --from=tools:1 /a /a\r\nCOPY --from=0 /b /b', {}, ['base', 'tools:1']],
  ['FROM base AS Build\nRUN --mount=type=bind,from=tools,target=/t --mount=from=build ls', {}, ['base', 'tools']],
])('%j with %j reads %j', (text, args, images) => {
  expect(readDockerfile(text, args)).toEqual({ images, addsRemote: false });
});

test('an ADD of a URL is an outside input, unless a checksum pins it', () => {
  const adds = [
    'ADD https://a.test/b /',
    'ADD ["git@a.test:b.git", "/"]',
    `ADD --checksum=${DIGEST} https://a.test/b /`,
    'ADD b /',
  ];
  expect(adds.map((line) => readDockerfile(`FROM a\n${line}`).addsRemote)).toEqual([true, true, false, false]);
});

test.each([
  [{}, 1000, false],
  [{ pull_policy: 'always' }, 0, true],
  [{ pull_policy: 'daily' }, 23, false],
  [{ pull_policy: 'daily' }, 25, true],
  [{ pull_policy: 'weekly' }, 167, false],
  [{ pull_policy: 'weekly' }, 169, true],
  [{ pull_policy: 'every_1w12h' }, 179, false],
  [{ pull_policy: 'every_1w12h' }, 181, true],
  [{ pull_policy: 'refresh', pull_refresh_after: '2h' }, 3, true],
  [{ platform: 'linux/x86_64' }, 0, false],
  [{ platform: 'linux/arm64/v8' }, 0, true],
  [{ platform: 'linux/arm64', pull_policy: 'never' }, 0, false],
])('with %j, an image of %i hours is pulled again: %s', (service, hours, due) => {
  expect(isPullDue(service, { taggedAt: 0, architectures: ['amd64'] }, hours * 36e5)).toBe(due);
});
