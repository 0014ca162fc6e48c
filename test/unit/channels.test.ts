import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { channelsOf } from '../../src/report/notify/channels.js';
import { compose } from '../../src/report/notify/message.js';
import { toDiscord, toNtfy, toSlack, toTelegram } from '../../src/report/notify/payloads.js';
import { makeAuthority } from '../support/authority.js';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { HttpInbox, openMailbox } from '../support/inboxes.js';
import { offlineConfig } from '../support/offline-agent.js';
import { attempt, freePort } from '../support/processes.js';

const URL = 'http://127.0.0.1/hook';
const BOT = { token: '1:abc', chat_id: '7', api_url: URL };
const failure = (text: string, title = 'Deploying blog failed') =>
  compose({ event: 'deploy.failed', ok: false, title, text });
const parsed = ({ body = '' }: { body?: string }) => JSON.parse(body);
const notifyTest = (notify: object[], args: string[] = [], env = {}) =>
  attempt([process.execPath, DAVIT, '-c', offlineConfig({ notify }), 'notify', 'test', ...args], { env });

async function inbox() {
  const opened = await HttpInbox.open();
  onTestFinished(() => opened.close());
  return opened;
}

describe('payloads', () => {
  const commit = '@everyone <!channel> <@123> ``` [click](https://example.test) <b>bold</b> \u001b[31mred';

  test('a commit message is inert on Discord', () => {
    const { content, allowed_mentions } = parsed(toDiscord(URL, failure(commit, '*.home.test')));
    expect(allowed_mentions).toEqual({ parse: [] });
    expect(content).toMatch(/^\*\*\\\*\.home\.test\*\*\n```\n[^`]+<\/b> red\n```$/);
    expect(content).not.toMatch(/@everyone|<@123/);
  });

  test('a commit message is inert on Slack', () => {
    const outgoing = toSlack(URL, failure(commit));
    expect(outgoing.body).not.toMatch(/[<>]|@everyone/);
    expect(parsed(outgoing).blocks[1].text).toMatchObject({
      type: 'plain_text',
      text: expect.stringContaining('&lt;!channel&gt;'),
    });
  });

  test('a commit message is inert on Telegram', () => {
    const { text, entities, parse_mode } = parsed(toTelegram(BOT, failure(`😀 ${commit}`)));
    expect(parse_mode).toBeUndefined();
    const { type, offset, length } = entities[1];
    expect([type, text.slice(0, offset), offset + length]).toEqual(['pre', 'Deploying blog failed\n', text.length]);
  });

  test('a message with no text has no empty block on Slack', () => {
    expect(parsed(toSlack(URL, failure(' '))).blocks[1].text.text).toBe('Deploying blog failed');
  });

  test('any text fits each service, and is cut between characters', () => {
    const piece = fc.string({ unit: fc.constantFrom('a', '😀', 'é', '&', '<', '`', '*', '\n', '@here'), minLength: 1 });
    const fits = (text: string, limit: number) => {
      expect(text.length).toBeLessThanOrEqual(limit);
      expect(text).not.toMatch(/\p{Cs}/u);
    };
    fc.assert(
      fc.property(piece, fc.integer({ min: 1, max: 3000 }), (text, times) => {
        const message = failure(text.repeat(times), text.repeat(times));
        expect(Buffer.byteLength(toNtfy(URL, message).body ?? '')).toBeLessThan(4096);
        fits(parsed(toDiscord(URL, message)).content, 2000);
        fits(parsed(toSlack(URL, message)).blocks[0].text.text, 150);
        fits(parsed(toSlack(URL, message)).blocks[1].text.text, 3000);
        fits(parsed(toTelegram(BOT, message)).text, 4096);
      }),
    );
  });
});

test.each([
  ['discord', '/api/webhooks/1/t', '2000', '{"retry_after": 2000}', 2000],
  ['discord', '/api/webhooks/1/t', '2', '{"retry_after": 1500}', 1500],
  ['discord', '/api/v6/webhooks/1/t', '2000', '', 2000],
  ['slack', '/api/webhooks/1/t/slack', '2000', '{"retry_after": 2000}', 2000],
  ['discord', '/api/v10/webhooks/1/t', '2', '{"retry_after": 1.5}', 2000],
  ['discord', '/api/webhooks/1/t', '600', '<html>', 600_000],
  ['slack', '/services/t', '30', 'rate_limited', 30_000],
])('%s at %s with Retry-After: %s and %s is left alone for %i ms', async (kind, path, after, body, retryAfterMs) => {
  const http = await inbox();
  http.replies.push({ status: 429, headers: { 'retry-after': after }, body });
  const [channel] = channelsOf(loadConfig(offlineConfig({ notify: [{ [kind]: http.origin + path }] })).notify);
  await expect(channel.send(failure('text'))).rejects.toMatchObject({ retryAfterMs });
});

describe('settings', () => {
  test('events pick by name or group, and successes must be asked for', () => {
    const notify = [{ webhook: URL }, { webhook: URL, events: ['deploy', 'app.down'] }];
    const events = ['report', 'deploy.succeeded', 'deploy.failed', 'app.down', 'app.up'] as const;
    expect(
      channelsOf(loadConfig(offlineConfig({ notify })).notify).map(({ name, wants }) => [name, events.filter(wants)]),
    ).toEqual([
      ['webhook', ['report', 'deploy.failed', 'app.down', 'app.up']],
      ['webhook-2', ['deploy.succeeded', 'deploy.failed', 'app.down']],
    ]);
  });

  test.each([
    [{ notify: [{ webhook: URL, slack: URL }] }, /davit.yaml:2: .*exactly one of/],
    [{ notify: [{ ntfy: 'ntfy.example.test/topic' }] }, /davit.yaml:2: .*http:\/\/ or https:\/\//],
    [{ notify: [{ webhook: URL, events: ['deploys'] }] }, /davit.yaml:4: .*deploy\.failed/],
    [{ reports: [{ schedule: '61 8 * * *' }] }, /davit.yaml:2: .*cron expression/],
    [{ reports: [{ schedule: '0 0 31 2 *' }] }, /davit.yaml:2: .*cron expression/],
    [{ reports: [{ schedule: '0 8 * * *', timezone: 'Mars/Base' }] }, /davit.yaml:3: .*time zone/],
    [{ admin_token: 'short' }, /davit.yaml:1: .*16 or more/],
  ])('%j is refused with its line', (config, message) => {
    expect(() => loadConfig(offlineConfig(config))).toThrow(message);
  });
});

describe('davit notify test', () => {
  test('reaches every kind of channel', async () => {
    const http = await inbox();
    const mailbox = await openMailbox('mail-password');
    onTestFinished(mailbox.close);
    const { code, stdout } = await notifyTest([
      { webhook: `${http.origin.replace('//', '//me:hunter2@')}/json` },
      { ntfy: `${http.origin}/homelab`, token: 'tk_token', events: 'disk' },
      { discord: `${http.origin}/discord` },
      { slack: `${http.origin}/slack`, name: 'team' },
      { telegram: { token: '12:bot-token', chat_id: -100, api_url: http.origin } },
      { email: { ...mailbox.settings, tls: 'none' } },
    ]);
    expect(stdout).toBe('webhook: sent\nntfy: sent\ndiscord: sent\nteam: sent\ntelegram: sent\nemail: sent\n');
    expect(code).toBe(0);
    const at = Object.fromEntries(http.requests.map((request) => [request.url.pathname, request]));
    expect(parsed(at['/json'])).toMatchObject({ event: 'test', ok: true, title: 'A test from davit' });
    expect(at['/json'].headers.authorization).toBe(`Basic ${btoa('me:hunter2')}`);
    expect(at['/homelab'].url.searchParams.get('title')).toBe('A test from davit');
    expect(at['/homelab'].headers.authorization).toBe('Bearer tk_token');
    expect(parsed(at['/discord']).content).toContain('This channel works');
    expect(parsed(at['/slack']).text).toBe('A test from davit');
    expect(parsed(at['/bot12:bot-token/sendMessage']).chat_id).toBe('-100');
    expect(mailbox.mails).toMatchObject([
      { to: ['me@example.test'], text: expect.stringContaining('Subject: [davit] A test') },
    ]);
  });

  test('says why each channel failed, and shows no secret', async () => {
    const http = await inbox();
    http.replies.push({ status: 404, body: 'no route for /hooks/very-secret-path' });
    const mailbox = await openMailbox('mail-password');
    onTestFinished(mailbox.close);
    const { code, stdout, stderr } = await notifyTest([
      { discord: `${http.origin}/hooks/very-secret-path` },
      { slack: `http://127.0.0.1:${await freePort()}/very-secret-path` },
      { email: { ...mailbox.settings, tls: 'none', password: 'very-secret-word' } },
      { email: mailbox.settings },
    ]);
    expect(code).toBe(1);
    expect(stdout.trim().split('\n')).toEqual([
      expect.stringMatching(/^discord: .* answered 404\. Check/),
      expect.stringMatching(/^slack: Cannot reach .*ECONNREFUSED/),
      expect.stringMatching(/^email: .*Check user and password/),
      expect.stringMatching(/^email-2: .*no STARTTLS/),
    ]);
    expect(stdout + stderr).not.toContain('very-secret');
    expect(mailbox.mails).toEqual([]);
  });

  test('mails over STARTTLS and implicit TLS, and only to a server that it trusts', async () => {
    const authority = await makeAuthority(folderWith({}));
    const pair = await authority.issue('127.0.0.1', -1, 20);
    const boxes = [
      await openMailbox('mail-password', pair),
      await openMailbox('mail-password', { ...pair, secure: true }),
    ];
    for (const { close } of boxes) onTestFinished(close);
    const notify = [{ email: boxes[0].settings }, { email: { ...boxes[1].settings, tls: 'implicit' } }];
    expect((await notifyTest(notify)).code).toBe(1);
    expect((await notifyTest(notify, [], { NODE_EXTRA_CA_CERTS: authority.file })).code).toBe(0);
    expect(boxes.map(({ mails }) => mails.map(({ secure }) => secure))).toEqual([[true], [true]]);
  });

  test('finds a named channel by its kind too', async () => {
    const { origin } = await inbox();
    expect(await notifyTest([{ name: 'phone', webhook: origin }], ['webhook'])).toMatchObject({
      stdout: 'phone: sent\n',
    });
  });

  test('names the channels when asked for another', async () => {
    expect(await notifyTest([{ webhook: URL }], ['ntfy'])).toMatchObject({
      code: 1,
      stderr: 'There is no channel "ntfy". The channels are: webhook.\n',
    });
  });
});
