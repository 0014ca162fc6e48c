import { find } from './dom.js';

/** Asks before something that visitors would notice. */
export function confirmed(question: string, consequence: string, verb: string): Promise<boolean> {
  const dialog = find('dialog', HTMLDialogElement);
  const proceed = find('#proceed', HTMLButtonElement);
  find('#question', HTMLElement).textContent = question;
  find('#consequence', HTMLElement).textContent = consequence;
  proceed.textContent = verb;
  proceed.onclick = () => dialog.close('yes');
  find('#cancel', HTMLButtonElement).onclick = () => dialog.close();
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === 'yes');
  });
}
