import haltstate.HaltTable;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.Locale;
import java.util.concurrent.atomic.AtomicLongArray;

/** As probe.c. */
final class Probe {
    private Probe() {}

    public static void main(String[] arguments) throws IOException, InterruptedException {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        HaltTable table = null;
        for (String line; (line = input.readLine()) != null; ) {
            if (line.startsWith("open ")) {
                try {
                    table = HaltTable.open(Path.of(line.substring(5)));
                    System.out.println("open");
                } catch (IOException error) {
                    System.out.println(error);
                }
            } else {
                String[] fields = line.split("\t", -1);
                String venue = fields.length > 2 ? fields[2] : null;
                System.out.println(answer(table, Long.parseLong(fields[0]), fields[1], venue));
            }
        }
    }

    private static String answer(HaltTable table, long milliseconds, String symbol, String venue)
            throws InterruptedException {
        if (milliseconds == 0) {
            String yes = table.canTrade(symbol, venue) ? "1 " : "0 ";
            return yes + table.why(symbol, venue).name().toLowerCase(Locale.ROOT);
        }
        AtomicLongArray counts = new AtomicLongArray(2);
        long end = System.nanoTime() + milliseconds * 1_000_000;
        Runnable spin = () -> {
            do counts.incrementAndGet(table.canTrade(symbol, venue) ? 1 : 0);
            while (System.nanoTime() < end);
        };
        Thread other = new Thread(spin);
        other.start();
        spin.run();
        other.join();
        return counts.get(1) + " " + counts.get(0);
    }
}
