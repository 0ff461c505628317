import { type SubmitEvent, useEffect, useRef, useState } from "react";
import logo from "../logo.svg";
import { signIn } from "./session";
import { findToken } from "./token";
import "./session.css";

/** Asks for a token, over whatever the page shows. */
export function SignIn({ refusal }: { refusal: string | null }) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [text, setText] = useState("");
  const [problem, setProblem] = useState(refusal);
  const open = () => dialog.current?.showModal();
  useEffect(open, []);

  function submit(event: SubmitEvent) {
    event.preventDefault();
    const token = findToken(text);
    if (token) signIn(token);
    else setProblem("That is not a token. A token starts with “eyJ” and has two dots.");
  }

  // Nothing behind the dialog works without a token, so Escape does not dismiss it.
  return (
    <dialog ref={dialog} className="sign-in" aria-labelledby="sign-in-title" onClose={open}>
      <form onSubmit={submit}>
        <h1 id="sign-in-title">
          <img src={logo} alt="" /> Sign in to Branchline
        </h1>
        {problem && <p role="alert">{problem}</p>}
        <p>To get a token, run this where the server runs:</p>
        <code>branchline token --user NAME</code>
        <label htmlFor="sign-in-token">Token or sign-in link</label>
        <input
          id="sign-in-token"
          value={text}
          onChange={(event) => setText(event.target.value)}
          placeholder="eyJ…"
          autoComplete="off"
          spellCheck={false}
          required
        />
        <button type="submit">Sign in</button>
      </form>
    </dialog>
  );
}
