import { render, type VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { Admin } from "./admin/admin.tsx";
import { Api, loadServerInfo, root, type ServerInfo } from "./api.ts";
import { About } from "./home/about.tsx";
import { Files } from "./home/files.tsx";
import { Uploader } from "./home/uploader.tsx";
import { useLoad } from "./hooks.ts";
import { Account } from "./parts/account.tsx";
import { Loaded } from "./parts/states.tsx";
import { resumeSession, type Signer, signInWithBrowserKey } from "./signers.ts";

const isAdminPage = document.documentElement.dataset.page === "admin";

function App(): VNode {
  const state = useLoad(loadServerInfo, []);
  const [signer, setSigner] = useState(resumeSession);
  const info = state.value;
  const api = useMemo(() => info && signer && new Api(info, signer), [info, signer]);
  const title = `${info?.name ?? "Sepal"}${isAdminPage ? " admin" : ""}`;
  useEffect(() => {
    document.title = title;
  }, [title]);

  return (
    <>
      <header class="row spread">
        <div>
          <h1>{title}</h1>
          {!isAdminPage && <p>{info?.description}</p>}
        </div>
        <Account signer={signer} onChange={setSigner} />
      </header>
      <main>
        <Loaded state={state}>
          {(info) =>
            isAdminPage ? (
              <Admin key={signer?.pubkey} info={info} api={api} />
            ) : (
              <Home info={info} api={api} onSignIn={setSigner} />
            )
          }
        </Loaded>
      </main>
      <footer class="row spread">
        <small>Sepal {info?.version}</small>
        <a href={isAdminPage ? root() : `${root()}admin`}>{isAdminPage ? "Uploads page" : "Admin"}</a>
      </footer>
    </>
  );
}

function Home({
  info,
  api,
  onSignIn,
}: {
  info: ServerInfo;
  api: Api | undefined;
  onSignIn(signer: Signer): void;
}): VNode {
  const [changes, setChanges] = useState(0);
  function requireApi(): Api {
    if (api) return api;
    const signer = signInWithBrowserKey();
    onSignIn(signer);
    return new Api(info, signer);
  }
  return (
    <>
      <Uploader info={info} requireApi={requireApi} onChange={() => setChanges((count) => count + 1)} />
      {api && <Files key={api.signer.pubkey} api={api} changes={changes} />}
      {api?.signer.nsec && (
        <small>
          These belong to a key kept only in this browser. To export it, use the button at the top.
        </small>
      )}
      <About info={info} signer={api?.signer} />
    </>
  );
}

render(<App />, document.body.appendChild(document.createElement("div")));
