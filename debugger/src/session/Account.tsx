import logo from "../logo.svg";
import { signOut } from "./session";
import { userOf } from "./token";
import "./session.css";

/** The product's name, who is signed in, and the way out. */
export function Account({ token }: { token: string }) {
  return (
    <div className="account">
      <img src={logo} alt="" />
      <h1>Branchline</h1>
      <span>{userOf(token)}</span>
      <button type="button" onClick={signOut}>
        Sign out
      </button>
    </div>
  );
}
