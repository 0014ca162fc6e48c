import { afterAll, beforeEach, onTestFinished } from 'vitest';

let spoiled = false;

/** For a test that leaves what it shares unfit for others, even when it passes. It costs least as the last of its file. */
export function spoilsShared() {
  spoiled = true;
}

/**
 * Sets something up once for the tests of a file or block, and anew after a test that failed, which may have left it
 * in any state. So a test may rely on `setUp`, but never on an earlier test.
 */
export function shared(setUp: () => Promise<unknown>, tearDown: () => unknown = () => {}) {
  let ready: Promise<unknown> | undefined;
  let used = false;
  const drop = async () => {
    if (!ready) return;
    [ready, used] = [undefined, false];
    await tearDown();
  };
  const provide = () => {
    ready ??= setUp();
    return ready;
  };
  beforeEach(async () => {
    spoiled = false;
    // A set-up that failed is not tried again: it fails every test.
    await provide();
    onTestFinished(async ({ task }) => {
      used = true;
      if (spoiled || task.result?.state === 'fail') await drop();
    });
  });
  afterAll(drop);
  return {
    /** For a test that needs things just as `setUp` left them. It costs nothing as the first of its file. */
    async untouched() {
      if (used) await drop();
      await provide();
    },
  };
}

/** The options of a test that is made of several steps. */
export const STORY = { timeout: 600_000 };

/** One part of a test whose parts build on each other. A failure names it. */
export async function step(name: string, work: () => Promise<unknown>) {
  try {
    await work();
  } catch (error) {
    if (error instanceof Error) error.message = `In the step "${name}": ${error.message}`;
    throw error;
  }
}
