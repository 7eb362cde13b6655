// Saving as a scene file. A file is replaced only by the button that says so.

import { byId, sentence, setText } from "./dom.js";

export class SaveDialog {
  #dialog = byId("save-dialog");
  #name = byId("save-name");

  constructor(connection) {
    const save = (overwrite) => connection.send({ do: "save", name: this.#name.value, overwrite });
    byId("save-form").onsubmit = (event) => {
      event.preventDefault();
      save(false);
    };
    byId("save-replace").onclick = () => save(true);
    byId("save-cancel").onclick = () => this.close();
    this.#name.oninput = () => this.complain({ message: "" });
  }

  open({ file, folder }) {
    this.#name.value ||= file;
    setText(byId("save-folder"), folder);
    this.complain({ message: "" });
    this.#dialog.showModal();
    this.#name.select();
  }

  complain({ message, may_replace: mayReplace = false }) {
    setText(byId("save-problem"), sentence(message));
    byId("save-replace").hidden = !mayReplace;
    if (mayReplace) byId("save-replace").focus();
  }

  close() {
    this.#dialog.close();
  }
}
