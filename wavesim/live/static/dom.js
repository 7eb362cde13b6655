// Making elements. Text goes in only as text nodes and attributes, so no name can be read as markup.

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

/** An HTML element with some properties, such as className or onclick, and children, which may be strings. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function svgElement(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Change an element's text only if it differs, which spares the browser a layout. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function setPressed(button, pressed) {
  if (button.ariaPressed !== String(pressed)) button.setAttribute("aria-pressed", String(pressed));
}

/** wavesim's messages begin in lower case, as they may follow a file's name. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
