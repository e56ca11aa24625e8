import { fill, h } from "../lib/dom.js";
import { signIn } from "../lib/session.js";
import { field } from "../parts/fields.js";
import { failure } from "../parts/notices.js";
import { setTitle } from "../parts/shell.js";

export default function signInView({ root }) {
  setTitle("Sign in");
  const input = h("input", { type: "password", required: true });
  const key = field("key", "API key", input, "A `read` key lets you look. An `admin` key lets you change things too.");
  input.autocomplete = "current-password";
  const problem = h("div");
  const onsubmit = (event) => {
    event.preventDefault();
    signIn(input.value.trim()).catch((error) => {
      fill(problem, failure(error.status === 401 ? new Error("The service does not know this key.") : error));
    });
  };
  root.append(
    h("form.card.stack.gate", { onsubmit }, h("h1", "Sign in"), key.element, problem, h("button.primary", "Sign in")),
  );
  input.focus();
}
