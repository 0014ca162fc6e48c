const HANDLERS = ['onclick', 'onchange'];

/**
 * Makes an element from `tag.class.class`, optional attributes, and children. Strings only ever become text nodes,
 * which is what keeps commit messages and logs inert.
 */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag || 'div');
  if (classes.length > 0) element.className = classes.join(' ');
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    // The content security policy allows styles through the object model only.
    else if (name === 'style') element.style.cssText = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...present(rest));
  return element;
}

function present(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}

function patch(old, next) {
  if (old.nodeName !== next.nodeName) return old.replaceWith(next);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== next.data) old.data = next.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === 'style') old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = next[name];
  patchChildren(old, [...next.childNodes]);
}

function patchChildren(parent, children) {
  const old = [...parent.childNodes];
  for (const [index, child] of children.entries()) {
    if (old[index]) patch(old[index], child);
    else parent.append(child);
  }
  for (const extra of old.slice(children.length)) extra.remove();
}

/** Changes only what differs, so that focus, selection and scrolling survive a refresh. Logs stay at their end. */
export function render(parent, children) {
  const logs = () => [...parent.querySelectorAll('[role=log]')];
  const scrolledUp = logs().filter((log) => log.scrollHeight - log.scrollTop - log.clientHeight > 24);
  patchChildren(parent, present(children));
  for (const log of logs()) if (!scrolledUp.includes(log)) log.scrollTop = log.scrollHeight;
}
