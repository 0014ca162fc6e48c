import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { until } from './homelab.js';
import { offerPorts } from './ports.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The Chromium on PATH, which can reach one port on loopback and nothing else. */
export async function openBrowser(port: number) {
  const folder = mkdtempSync(join(tmpdir(), 'davit-test-'));
  offerPorts(folder, [port]);
  const browser = await chromium.launch({
    executablePath: join(import.meta.dirname, 'chromium'),
    args: QUIET,
    env: { ...process.env, PORTS: folder },
  });
  const page = await browser.newPage();
  await until('the relay', () => page.goto(`http://127.0.0.1:${port}/healthz`).catch(() => false));
  await page.close();
  return browser;
}
