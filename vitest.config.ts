import { defineConfig } from 'vitest/config';

const withEngine = {
  setupFiles: ['test/support/setup.ts'],
  testTimeout: 240_000,
  hookTimeout: 180_000,
  expect: { poll: { timeout: 60_000, interval: 100 } },
};
/** The main paths, which `npm test` runs with the unit tests. They need nothing but Docker. */
const MAIN = ['push', 'checkpoints', 'backups', 'site-changes', 'readiness'].map((name) => `test/e2e/${name}.test.ts`);
const project = (name: string, options = {}) => ({
  test: { name, include: [`test/${name}/**/*.test.ts`], ...options },
});

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      project('unit', { testTimeout: 60_000 }),
      project('main', { ...withEngine, include: MAIN }),
      project('e2e', { ...withEngine, exclude: MAIN }),
      // These bring up hosts, name servers and engines of their own, which only the throwaway lab can give them.
      ...(process.env.LAB_DIR ? [project('lab', withEngine)] : []),
    ],
  },
});
