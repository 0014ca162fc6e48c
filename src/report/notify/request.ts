import http from 'node:http';
import https from 'node:https';
import { causeOf } from '../../errors/cause.js';
import { DavitError } from '../../errors/failure.js';
import { retryAfterMs } from '../../formats/retry-after.js';

export const SEND_TIMEOUT_MS = 10_000;
const ANSWER_CHARACTERS = 2000;

/** A service did not take a message. */
export class Refusal extends DavitError {
  /** The message itself is at fault, so sending it again is of no use. */
  final = false;
  retryAfterMs = 0;
}

export interface Outgoing {
  url: string;
  method?: 'GET' | 'POST';
  headers?: Record<string, string>;
  body?: string;
  isDiscord?: boolean;
}

function fixFor(status: number): string {
  if (status < 400) return 'Put the URL that it redirects to in davit.yaml.';
  if (status === 401 || status === 403) return 'Check the token.';
  return status === 429 || status >= 500 ? 'The service is busy or down.' : 'Check its settings in davit.yaml.';
}

/**
 * Before version 8, which a URL with no version still means, Discord counts in milliseconds. The page of the CDN in
 * front of it never does. Its webhooks also take Slack's format.
 */
function pauseAskedFor(headers: http.IncomingHttpHeaders, body: string, url: URL, isDiscord = false): number {
  const inBody = /"retry_after": ?([\d.]+)/.exec(body)?.[1];
  const asked = retryAfterMs(headers['retry-after'] ?? inBody) ?? 0;
  const isOld = !/\/api\/v(8|9|\d\d)\//.test(url.pathname);
  if (!isOld || !(isDiscord || /^\/api\/(v\d\/)?webhooks\/\d+\//.test(url.pathname))) return asked;
  return inBody ? Number(inBody) : /^\s*(<|error code)/.test(body) ? asked : asked / 1000;
}

function refusalOf(
  { statusCode: status = 0, headers }: http.IncomingMessage,
  body: string,
  url: URL,
  isDiscord?: boolean,
): Refusal {
  // An error page may quote the path, which is the secret part of most webhook URLs.
  const quotesSecret = url.pathname.split('/').some((part) => part.length >= 8 && body.includes(part));
  const said = quotesSecret || body.trimStart().startsWith('<') ? '' : causeOf(body);
  const refusal = new Refusal(`${url.host} answered ${status}${said && ` (${said})`}. ${fixFor(status)}`);
  refusal.final = [400, 413, 422].includes(status);
  refusal.retryAfterMs = Math.ceil(pauseAskedFor(headers, body, url, isDiscord)) || 0;
  return refusal;
}

/** One request, which must get a 2xx. It is not `fetch`, which costs megabytes of memory and refuses `user:password@`. */
export async function request({ url: address, method = 'POST', headers, body, isDiscord }: Outgoing): Promise<void> {
  const url = new URL(address);
  const signal = AbortSignal.timeout(SEND_TIMEOUT_MS);
  const options = { method, headers: { 'user-agent': 'davit', ...headers }, agent: false, signal };
  const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
    (url.protocol === 'https:' ? https : http).request(url, options, resolve).on('error', reject).end(body);
  }).catch((error) => {
    const cause = signal.aborted ? `no answer within ${SEND_TIMEOUT_MS / 1000} s` : causeOf(error);
    throw new Refusal(`Cannot reach ${url.host}: ${cause}. Check the URL and the network.`);
  });
  try {
    if (response.statusCode && response.statusCode < 300) return;
    const [start = ''] = await response
      .setEncoding('utf8')
      .take(1)
      .toArray()
      .catch(() => []);
    throw refusalOf(response, start.slice(0, ANSWER_CHARACTERS), url, isDiscord);
  } finally {
    response.destroy();
  }
}
