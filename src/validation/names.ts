import type { Model, Service } from '../compose/model.js';
import { outsideContainersOf } from '../compose/model.js';
import type { Problem } from '../errors/problem.js';
import type { KeyPath } from '../formats/data.js';
import { isImageName } from '../names/image.js';
import { isPathSafe } from '../names/path.js';
import type { Project } from '../project/project.js';

const ENGINE_NAME = /^[a-zA-Z\d][\w.-]*$/;
const CHECK_VARIABLES = 'Correct it, and check that each variable in it is set.';

type Name = [at: KeyPath, name: string, what: string, valid: boolean];

function imageAt(at: KeyPath, name: string): Name {
  return [
    at,
    name,
    'an image name such as registry.example.com/shop:1, with its path in lower case',
    isImageName(name),
  ];
}

function containerAt(at: KeyPath, name: string): Name {
  return [at, name, 'a container name of letters, digits and . _ -', ENGINE_NAME.test(name.replace(/^\//, ''))];
}

function serviceNames(service: Service, model: Model): Name[] {
  const { image, build, volumes = [], container_name } = service;
  const mountedImages = volumes.filter(({ type, source = '' }) => type === 'image' && !model.services[source]);
  return [
    ...(image ? [imageAt(['image'], image)] : []),
    ...(build?.tags ?? []).map((tag) => imageAt(['build', 'tags'], tag)),
    ...mountedImages.map(({ source = '', target }) => imageAt(['volumes', target], source)),
    ...(container_name ? [containerAt(['container_name'], container_name)] : []),
    ...outsideContainersOf(service).map(({ key, name }) => containerAt([key], name)),
  ];
}

/** Plugins and networks take more than the engine's own pattern, but no name can leave its place in a URL. */
function resourceNames(model: Model): Name[] {
  return (['networks', 'volumes'] as const).flatMap((kind) =>
    Object.entries(model[kind] ?? {}).map(([key, { name = key, driver = 'local', external }]): Name => {
      const isStrict = kind === 'volumes' && driver === 'local' && !external;
      const valid = isStrict ? ENGINE_NAME.test(name) : isPathSafe(name);
      return [[kind, key, 'name'], name, `a ${kind.slice(0, -1)} name of letters, digits and . _ -`, valid];
    }),
  );
}

/** Compose passes any text on as a name, such as the `/shop:1` that an unset variable leaves. */
export function nameProblems({ model, at }: Project): Problem[] {
  const ofServices = Object.entries(model.services).flatMap(([name, service]) =>
    serviceNames(service, model).map(([path, ...rest]): Name => [['services', name, ...path], ...rest]),
  );
  return [...ofServices, ...resourceNames(model)]
    .filter(([, , , valid]) => !valid)
    .map(([path, name, what]) => at('error', path, `${JSON.stringify(name)} is not ${what}. ${CHECK_VARIABLES}`));
}
