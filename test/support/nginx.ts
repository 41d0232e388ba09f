import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { requireProgram, startProgram } from "./process.ts";

/** Runs the system's nginx in a folder, with one site, until the test ends. */
export async function startNginx(dir, site) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${dir}/tmp;`)
    .join(" ");
  await writeFile(
    join(dir, "nginx.conf"),
    `daemon off; master_process off; pid ${dir}/pid; events {} http { access_log off; ${temporary} ${site} }`,
  );
  startProgram(requireProgram("nginx", "nginx-light"), ["-e", "stderr", "-c", join(dir, "nginx.conf")]);
}
