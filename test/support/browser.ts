import { chromium } from 'playwright-core';
import { must } from './processes.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The Chromium on PATH, which can look up no name. */
export async function openBrowser() {
  const executablePath = await must(['sh', '-c', 'command -v chromium']);
  return chromium.launch({
    executablePath,
    args: [...QUIET, '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
}
