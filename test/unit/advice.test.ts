import { expect, test } from 'vitest';
import { check } from '../../src/config/check.js';
import type { Profile } from '../../src/config/profiles.js';
import { agentSchema } from '../../src/config/schema/agent.js';
import { appSchema } from '../../src/config/schema/app.js';
import { profileSchema } from '../../src/config/schema/profile.js';
import { checkManualRecords } from '../../src/dns/reconcile.js';
import type { Host } from '../../src/host/host.js';
import { lookAtDns } from '../../src/report/probes/dns.js';
import { dnsVerdict } from '../../src/setup/network-checks.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

const SCHEMAS = { agent: agentSchema, profile: profileSchema, app: appSchema };

test.each<[keyof typeof SCHEMAS, object, string]>([
  ['agent', { domain: 'a.test' }, 'It belongs at the top of a profile.'],
  ['agent', { branch: 'main' }, 'It belongs under sources in davit.yaml.'],
  ['agent', { sources: [{ repo: '/a', sites: [] }] }, 'It belongs under x-davit in a Compose file.'],
  ['profile', { http_port: 80 }, 'It belongs under proxy in a profile.'],
  ['profile', { notify: [] }, 'It belongs at the top of davit.yaml.'],
  ['app', { basic_auth: {} }, 'It belongs under x-davit.sites in a Compose file.'],
  ['app', { sites: [{ ready_path: '/' }] }, 'It belongs under x-davit in a Compose file.'],
  ['app', { constructor: 1 }, 'Remove it, or check its indentation.'],
])('in the %s’s file, %j is told: %s', (file, value, advice) => {
  const messages = check(SCHEMAS[file], value).mistakes.map(({ message }) => message);
  expect(messages.filter((message) => message.startsWith('Unknown key'))).toEqual([
    expect.stringContaining(`". ${advice}`),
  ]);
});

test('no name server is asked about *.localhost, which browsers and curl resolve by themselves', async () => {
  const written = { root: '/srv/davit', domain: 'localhost', address: '127.0.0.1', resolvers: ['127.0.0.1:9'] };
  const profile = profileSchema.parse(written) as Profile;
  expect(await checkManualRecords(profile, ['blog.localhost'])).toEqual([]);
  const { store } = offlineAgent(offlineConfig({})).agent;
  expect(await lookAtDns(store, profile, ['blog.localhost'], 100)).toEqual([]);
  const host = { profile, records: { all: async () => [] } } as unknown as Host;
  expect(await dnsVerdict(store, host)).toMatchObject({ detail: '*.localhost needs no DNS record' });
});
