// Solves three draws of the growth model from Node, with nothing of ours but the proto files.
//
//   npm install && node solve.mjs 127.0.0.1:50051

import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const definition = protoLoader.loadSync("saddlepath_proto/v1/solver.proto", {
  includeDirs: [fileURLToPath(new URL("../../proto", import.meta.url))],
  longs: Number,
  enums: String,
  defaults: true,
});
const { Solver } = grpc.loadPackageDefinition(definition).saddlepath.v1;

// For TLS, use grpc.credentials.createSsl(authority, key, certificate).
const solver = new Solver(process.argv[2] ?? "127.0.0.1:50051", grpc.credentials.createInsecure());
const metadata = new grpc.Metadata();
if (process.env.SADDLEPATH_TOKEN) {
  metadata.set("authorization", `Bearer ${process.env.SADDLEPATH_TOKEN}`);
}

function table(names, rows) {
  const data = Buffer.alloc(8 * names.length * rows.length);
  rows.flat().forEach((value, i) => data.writeDoubleLE(value, 8 * i));
  const axes = [{ size: rows.length }, { size: names.length, labels: names }];
  return { name: "draws", elementType: "ELEMENT_TYPE_FLOAT64", axes, data };
}

// One row of an array [draw, variable]. A large array comes in pieces; the first has its axes.
function row(pieces, position) {
  const data = Buffer.concat(pieces.map((piece) => piece.data));
  const names = pieces[0].axes[1].labels;
  const at = (column) => data.readDoubleLE(8 * (position * names.length + column));
  return Object.fromEntries(names.map((name, column) => [name, at(column)]));
}

const model = await promisify(solver.loadModel.bind(solver))({ bundledName: "growth" }, metadata);

const call = solver.solveBatch(metadata);
call.write({ setup: { modelId: model.id, order: 1, outputs: ["OUTPUT_STEADY_STATE"] } });
call.write({ draws: table(["alpha", "rho"], [[0.25, 0.9], [0.5, 0.9], [0.5, 2]]) });
call.end();

let group = [];
for await (const message of call) {
  group.push(message);
  if (message.continues) continue;
  const pieces = group.flatMap((x) => x.arrays).filter((x) => x.name === "steady_state");
  group[0].verdicts.forEach(({ status }, position) => {
    const steadyState = status === "STATUS_OK" ? row(pieces, position) : null;
    console.log(JSON.stringify({ draw: group[0].firstIndex + position, status, steadyState }));
  });
  group = [];
}
solver.close();
