import { createHmac, timingSafeEqual } from 'node:crypto';

// Signed DNS messages, as RFC 8945 lays them out.

const HEADER_BYTES = 12;
const ADDITIONAL_COUNT_AT = 10;
const TSIG = 250;
const CLASS_ANY = 255;
const FUDGE_SECONDS = 300;

export interface TsigKey {
  name: string;
  algorithm: string;
  secret: Buffer;
}

export function uint(bytes: number, ...values: number[]): Buffer {
  const buffer = Buffer.alloc(bytes * values.length);
  for (const [index, value] of values.entries()) buffer.writeUIntBE(value, bytes * index, bytes);
  return buffer;
}

export function sized(data: Buffer): Buffer {
  return Buffer.concat([uint(2, data.length), data]);
}

export function wireName(name: string): Buffer {
  const labels = [...name.toLowerCase().split('.').filter(Boolean), ''];
  return Buffer.concat(labels.flatMap((label) => [uint(1, label.length), Buffer.from(label)]));
}

function afterName(message: Buffer, start: number): number {
  let at = start;
  for (let length = message.readUInt8(at); length > 0; length = message.readUInt8(at)) {
    if (length >= 0xc0) return at + 2;
    at += length + 1;
  }
  return at + 1;
}

function lastRecordAt(message: Buffer): number {
  const [questions = 0, ...others] = [4, 6, 8, 10].map((at) => message.readUInt16BE(at));
  let at = HEADER_BYTES;
  for (let left = questions; left > 0; left--) at = afterName(message, at) + 4;
  for (let left = others.reduce((a, b) => a + b) - 1; left > 0; left--) {
    at = afterName(message, at) + 8;
    at += 2 + message.readUInt16BE(at);
  }
  return at;
}

function withAdditionals(message: Buffer, change: number): Buffer {
  const copy = Buffer.from(message);
  copy.writeUInt16BE(copy.readUInt16BE(ADDITIONAL_COUNT_AT) + change, ADDITIONAL_COUNT_AT);
  return copy;
}

/** `timers` is the time and the fudge; `outcome` is the error and the other data. */
function macOf(key: TsigKey, signed: Buffer, timers: Buffer, outcome: Buffer): Buffer {
  const variables = [wireName(key.name), uint(2, CLASS_ANY), uint(4, 0), wireName(key.algorithm), timers, outcome];
  return createHmac(key.algorithm.replace('hmac-', ''), key.secret)
    .update(Buffer.concat([signed, ...variables]))
    .digest();
}

export function sign(message: Buffer, key: TsigKey): { signed: Buffer; mac: Buffer } {
  const timers = Buffer.concat([uint(6, Math.floor(Date.now() / 1000)), uint(2, FUDGE_SECONDS)]);
  const outcome = uint(2, 0, 0);
  const mac = macOf(key, message, timers, outcome);
  const data = Buffer.concat([wireName(key.algorithm), timers, sized(mac), message.subarray(0, 2), outcome]);
  const record = [wireName(key.name), uint(2, TSIG, CLASS_ANY), uint(4, 0), sized(data)];
  return { signed: Buffer.concat([withAdditionals(message, 1), ...record]), mac };
}

/** Whether the key signed this answer to the request with that MAC, and the TSIG error code in it. */
export function verify(answer: Buffer, key: TsigKey, requestMac: Buffer): { authentic: boolean; error: number } {
  const start = lastRecordAt(answer);
  if (answer.readUInt16BE(ADDITIONAL_COUNT_AT) === 0 || answer.readUInt16BE(afterName(answer, start)) !== TSIG)
    return { authentic: false, error: 0 };
  const timersAt = afterName(answer, afterName(answer, start) + 10);
  const macEnd = timersAt + 10 + answer.readUInt16BE(timersAt + 8);
  const [mac, outcome] = [answer.subarray(timersAt + 10, macEnd), answer.subarray(macEnd + 2)];
  const signed = Buffer.concat([sized(requestMac), withAdditionals(answer.subarray(0, start), -1)]);
  const expected = macOf(key, signed, answer.subarray(timersAt, timersAt + 8), outcome);
  return { authentic: mac.length === expected.length && timingSafeEqual(mac, expected), error: outcome.readUInt16BE() };
}
