import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compare } from '../../src/plan/difference.js';
import { describeServices } from '../../src/plan/services.js';
import { orderSteps } from '../../src/runtime/compose/steps/order.js';

const NAMES = ['db', 'migrate', 'api', 'web'];

const service = fc.record({
  version: fc.nat(2),
  volume: fc.constantFrom(undefined, 'one', 'two'),
  port: fc.constantFrom(undefined, undefined, '81', '82'),
  replicas: fc.constantFrom(1, 1, 2),
  needs: fc.subarray(NAMES),
  borrows: fc.constantFrom(false, false, false, true),
});
const commit = fc.record(Object.fromEntries(NAMES.map((name) => [name, fc.option(service, { nil: undefined })])));
const event = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      push: commit,
      endsAt: fc.option(fc.nat(8)),
      by: fc.constantFrom('failure', 'crash'),
      replacement: fc.constantFrom(undefined, undefined, undefined, 'a copy'),
    }),
  },
  fc.record({ remove: fc.nat(6) }),
  fc.record({ stop: fc.nat(6) }),
);

/** A valid Compose model: dependencies point backwards, and no port is published twice. */
function toModel(written) {
  const services = {};
  const ports = new Set();
  for (const name of NAMES.filter((each) => written[each])) {
    const { version, volume, port, replicas, needs, borrows } = written[name];
    const publishes = port && !ports.has(port) && ports.add(port);
    const host = borrows && name === 'web' && services.api?.scale === 1 && 'api';
    const condition = (other) => (other === 'migrate' ? 'service_completed_successfully' : 'service_started');
    services[name] = {
      image: `${name}:${version}`,
      scale: publishes ? 1 : replicas,
      ports: publishes ? [{ target: 80, published: port }] : [],
      volumes: volume ? [{ type: 'volume', source: volume, target: '/data' }] : [],
      network_mode: host ? `service:${host}` : undefined,
      depends_on: Object.fromEntries(
        [...needs, host].filter((other) => services[other]).map((other) => [other, { condition: condition(other) }]),
      ),
    };
  }
  return { name: 'app', services };
}

/** An engine that does what the steps say, and checks the planner's promises after each. */
class World {
  containers = [];
  record = undefined;
  /** Puts things back as the journal would. After a crash it waits for the next job. */
  undo = undefined;
  made = 0;

  constructor(keepsData = false) {
    this.keepsData = keepsData;
  }

  plan(model, replacement) {
    const images = new Map(
      Object.entries(model.services).map(([name, { image }]) => [
        name,
        { name: image, id: image, ports: [], volumes: [] },
      ]),
    );
    const services = describeServices(
      { model, manifest: {}, byHand: {}, host: { profile: { root: '/srv/davit' } } },
      images,
      new Map(),
    );
    const seen = this.containers.map((each) => ({ ...each, state: '', status: '' }));
    const difference = compare({ model, services, before: this.record, seen });
    const isNew = (name) => services[name].job || services[name].imageId !== this.record.services[name]?.imageId;
    const risky = this.keepsData && this.record ? [...difference.replaced.keys()].filter(isNew) : [];
    return { services, risky, ...difference, steps: orderSteps(difference, { risky, replacement }) };
  }

  start(container, services) {
    for (const other of this.containers.filter(({ running, release }) => running && release !== container.release)) {
      const shared = other.uses.filter((use) => container.uses.includes(use));
      expect(shared.filter((use) => use.startsWith('port:'))).toEqual([]);
      // Two services may share a volume only while the Compose file says that they do.
      const allowed = (use) => other.service !== container.service && services[other.service]?.uses.includes(use);
      expect(shared.filter((use) => !allowed(use))).toEqual([]);
    }
    container.running = true;
  }

  deploy(model, endsAt = null, by = 'failure', replacement = undefined) {
    this.undo?.();
    const { services, risky, steps, replaced, leaving } = this.plan(model, replacement);
    const checkpoint = { taken: false, held: false };
    const before = this.containers.map((each) => ({ ...each }));
    const held = new Set();
    const release = ++this.made;
    this.undo = () => {
      this.containers = before;
      this.undo = undefined;
    };
    for (const [index, step] of steps.entries()) {
      if (index === endsAt) return by === 'failure' && this.undo();
      if (step.kind === 'stop') {
        for (const name of step.held) held.add(name);
        for (const container of this.containers.filter(({ id }) => step.containers.includes(id))) {
          expect(held).toContain(container.service);
          container.running = false;
        }
      } else if (step.kind === 'release') {
        const stillDown = step.services.filter(
          (name) =>
            services[name] &&
            !services[name].job &&
            !this.containers.some((each) => each.service === name && each.running),
        );
        expect(stillDown).toEqual([]);
        if (step.keepsHolding) continue;
        // Once requests go on, nothing that a held checkpoint was taken for is still to start.
        if (checkpoint.held) expect(steps.slice(index).filter(({ service }) => risky.includes(service))).toEqual([]);
        held.clear();
        checkpoint.held = false;
      } else if (step.kind === 'checkpoint') {
        Object.assign(checkpoint, { taken: true, held: step.held });
      } else if (step.kind === 'replace-data') {
        expect([checkpoint.held, this.containers.filter(({ running }) => running)]).toEqual([true, []]);
      } else if (step.kind === 'resume') {
        for (const container of this.containers.filter(({ id }) => step.containers.includes(id)))
          this.start(container, services);
      } else {
        const { names, uses, hold } = services[step.service];
        if (risky.includes(step.service))
          expect(checkpoint).toMatchObject(
            held.size > 0 || (hold && step.kind === 'start') ? { held: true } : { taken: true },
          );
        const made = names.map((name) => ({
          id: `${name}@${release}`,
          service: step.service,
          uses,
          release,
          running: false,
        }));
        this.containers.push(...made);
        for (const container of made) this.start(container, services);
        for (const container of made) container.running = step.kind === 'start';
      }
    }
    expect([[...held], checkpoint.held]).toEqual([[], false]);
    this.containers = this.containers.filter(({ id }) => !leaving.some((old) => old.id === id));
    for (const [name, each] of Object.entries(services)) {
      each.containers = replaced.has(name)
        ? this.containers.filter(({ service }) => service === name).map(({ id }) => id)
        : this.record.services[name].containers;
    }
    this.record = { services };
    this.undo = undefined;
  }
}

test('after any pushes, failures, crashes and meddling the planner converges, never runs two writers on one volume, and starts no new image without a checkpoint', () => {
  const property = fc.property(fc.array(event, { maxLength: 10 }), commit, fc.boolean(), (events, last, keepsData) => {
    const world = new World(keepsData);
    for (const each of events) {
      if ('push' in each) world.deploy(toModel(each.push), each.endsAt, each.by, each.replacement);
      else if ('remove' in each) world.containers.splice(each.remove, 1);
      else Object.assign(world.containers[each.stop] ?? {}, { running: false });
    }
    const model = toModel(last);
    world.deploy(model);
    const { services, steps, leaving } = world.plan(model);
    expect([steps, leaving]).toEqual([[], []]);
    const expected = Object.entries(services).flatMap(([name, { names, job }]) => (job ? [] : names.map(() => name)));
    expect(
      world.containers
        .filter(({ running }) => running)
        .map(({ service }) => service)
        .sort(),
    ).toEqual(expected.sort());
  });
  fc.assert(property, { seed: 8, numRuns: 1500 });
});

function stepsBetween(before, after) {
  const world = new World();
  const plain = { version: 0, replicas: 1, needs: [] };
  const model = (services) =>
    toModel(Object.fromEntries(Object.entries(services).map(([name, each]) => [name, { ...plain, ...each }])));
  world.deploy(model(before));
  const planned = world.plan(model(after));
  const stopsEarly = planned.steps.flatMap((step) => step.stops ?? []).map(({ id }) => id);
  return { ...planned, lines: planned.steps.map((step) => step.describe(stopsEarly)) };
}

test('a migration runs before the switch, and an unchanged database is left alone', () => {
  const stack = (version) => ({
    db: { volume: 'one' },
    migrate: { version, needs: ['db'] },
    web: { version, needs: ['db', 'migrate'] },
  });
  expect(stepsBetween(stack(0), stack(1)).lines).toEqual([
    'migrate: run to completion (its image changed)',
    'web: start side by side, because it can run twice (its image changed)',
  ]);
});

test("a migration of the app's own files runs inside its hold", () => {
  const stack = (version) => ({
    migrate: { version, volume: 'one' },
    web: { version, volume: 'one', needs: ['migrate'] },
  });
  expect(stepsBetween(stack(0), stack(1)).steps.map(({ kind }) => kind)).toEqual(['stop', 'run', 'start', 'release']);
});

test('while a database is replaced, requests to everything that calls it are held', () => {
  const stack = (version) => ({ db: { version, volume: 'one' }, api: { needs: ['db'] }, web: { needs: ['api'] } });
  expect(stepsBetween(stack(0), stack(1)).steps[0]).toMatchObject({ services: ['db'], held: ['db', 'api', 'web'] });
});
