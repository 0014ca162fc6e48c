import { createTransport } from 'nodemailer';
import type { EmailSettings } from '../../config/schema/reporting.js';
import { causeOf } from '../../errors/cause.js';
import { codeOf } from '../../errors/failure.js';
import { withDeadline } from '../../server/waiting.js';
import { formatReport } from '../formats.js';
import type { Message } from './message.js';
import { Refusal, SEND_TIMEOUT_MS } from './request.js';

const FIXES: Record<string, string> = {
  EAUTH: 'Check user and password.',
  ETLS: 'For a server with no STARTTLS, set tls: implicit or tls: none.',
  EENVELOPE: 'Check to and from, and whether the server wants a login.',
};

export async function sendEmail(settings: EmailSettings, { id, title, text, at, report }: Message): Promise<void> {
  const { host, port, user, password, to, from = to[0], tls = port === 465 ? 'implicit' : 'starttls' } = settings;
  const transport = createTransport({
    host,
    port,
    secure: tls === 'implicit',
    requireTLS: tls === 'starttls',
    ignoreTLS: tls === 'none',
    auth: user ? { user, pass: password } : undefined,
    dnsTimeout: SEND_TIMEOUT_MS,
    connectionTimeout: SEND_TIMEOUT_MS,
    greetingTimeout: SEND_TIMEOUT_MS,
    socketTimeout: 2 * SEND_TIMEOUT_MS,
  });
  const body = report ? { text: formatReport(report, 'text'), html: formatReport(report, 'html') } : { text };
  const mail = { from, to, subject: `[davit] ${title}`, messageId: `<${id}@davit.invalid>`, date: new Date(at) };
  try {
    const sending = transport.sendMail({ ...mail, ...body, headers: { 'Auto-Submitted': 'auto-generated' } });
    await withDeadline(sending, 3 * SEND_TIMEOUT_MS, 'It');
  } catch (error) {
    const code = codeOf(error) ?? '';
    const fix = FIXES[code] ?? 'Check host, port and tls.';
    const refusal = new Refusal(`${host}:${port} did not take the mail: ${causeOf(error)}. ${fix}`);
    refusal.final = code === 'EMESSAGE' && ((error as { responseCode?: number }).responseCode ?? 0) >= 500;
    throw refusal;
  } finally {
    transport.close();
  }
}
