// What scripts/make-data-fixture.ts and the test of its fixtures agree on.
export const FIXTURE_PASSWORD = 'the-password-of-a-fixture';
export const FIXTURE_ROOT = '/srv/davit';
