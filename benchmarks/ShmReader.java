import haltstate.HaltTable;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.lang.management.ThreadMXBean;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;

/** The look-ups of shm_reader.c. The first runs warm the compiler, and the median leaves them out. */
final class ShmReader {
    private static final int ROUNDS = 100;

    private ShmReader() {}

    public static void main(String[] arguments) throws IOException {
        HaltTable table = HaltTable.open(Path.of(arguments[0]));
        String[] names = new String(System.in.readAllBytes(), StandardCharsets.US_ASCII).split("\\s+");
        ThreadMXBean threads = ManagementFactory.getThreadMXBean();
        long noes = 0;
        for (int run = 0; run < 9; run++) {
            long began = threads.getCurrentThreadCpuTime();
            for (int round = 0; round < ROUNDS; round++) {
                for (String name : names) noes += table.canTrade(name, "XNYS") ? 0 : 1;
            }
            System.out.println((double) (threads.getCurrentThreadCpuTime() - began) / ROUNDS / names.length);
        }
        System.out.println(noes);
    }
}
